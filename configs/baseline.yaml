# The paper's baseline, and the config behind `make train`.
format_version: 1
name: baseline
experiment:
  arms: 10
  prior_mean: 1.0
  prior_std: 0.1
  noise_variance: 1.0
  batch_sizes: [100, 100, 100, 100, 100, 100, 100, 100, 100, 100]
