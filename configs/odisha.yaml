# The phone-call experiment of Kasy and Sautmann (2021): 14 batches ran, and 3 more are planned.
# The next batch is epoch 14.
format_version: 1
name: odisha
experiment:
  arms: ["1", "2", "3", "4", "5", "6"]
  prior_mean: 0.18
  prior_std: 0.03
  noise_variance: 0.1476 # p (1 - p)
  batch_sizes: [600, 600, 600, 600, 600, 600, 600, 600, 600, 600, 600, 600, 600, 600, 600, 600, 600]
