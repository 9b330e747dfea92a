# A hundred alike arms and little traffic: it pays to sample only some of them.
format_version: 1
name: arms-100
experiment:
  arms: 100
  prior_mean: 1.0
  prior_std: 0.1
  noise_variance: 1.0
  batch_sizes: [100, 100, 100, 100, 100, 100, 100, 100, 100, 100]
