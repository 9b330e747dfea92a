# The paper's settings with Gaussian noise in place of Gumbel noise, whose skew hurts an even split.
format_version: 1
name: gaussian-noise
runs: 150000
policies: [uniform, lookahead]
settings:
  baseline: { environment: gamma }
  arms-100: { environment: gamma, arms: 100, runs: 60000 }
  batch-10000: { environment: gamma, batch_size: 10000 }
  noise-0.2: { environment: gamma, noise_variance: 0.2 }
  noise-5: { environment: gamma, noise_variance: 5 }
  top-one: { environment: gamma, prior: top-one }
  descending: { environment: gamma, prior: descending }
