# A checkout test whose files keep a quarter of the traffic on the control, and 2% on every arm.
format_version: 1
name: floors
experiment:
  arms: [control, one-page, express, guest, wallet, quiz]
  prior_mean: 0.03
  prior_std: 0.002
  noise_variance: 0.0291
  batch_sizes: [20000, 20000, 20000, 20000]
constraints:
  min_share: 0.02
  fix: { control: 0.25 }
