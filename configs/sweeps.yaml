# The paper's figures. A list of values makes a sweep; the rest is as in the baseline.
format_version: 1
name: sweeps
runs: 5000
policies: [uniform, successive-elimination, thompson, top-two-thompson, myopic, rho, lookahead]
settings:
  horizon: { batches: [1, 2, 3, 5, 10] }
  arms: { environment: bernoulli, arms: [10, 30, 100], runs: 1500 }
  batch: { arms: 100, batch_size: [100, 10000], runs: 1000 }
  noise: { arms: 100, noise_variance: [0.2, 1, 5], runs: 1000 }
  prior: { environment: bernoulli, arms: 100, prior: [top-one, top-half, descending], runs: 1000 }
  misjudged: { arms: 100, batch_size: 10000, noise_error: [0.25, 0.5, 1], runs: 1000 }
