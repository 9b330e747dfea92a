# grid.yaml with a tenth of the noise, which is like ten times the traffic. Run it with --versus rho.
format_version: 1
name: grid-rich
policies: [rho, lookahead]
settings:
  few:
    { environment: gaussian, arms: [3, 6], batches: [3, 15], ramp: [1, 6], noise_variance: 0.1, noise_ratio: 4, runs: 40000 }
  some:
    { environment: gaussian, arms: [20, 50], batches: [3, 15], ramp: [1, 6], noise_variance: 0.1, noise_ratio: 4, runs: 12000 }
  many:
    { environment: gaussian, arms: [150, 400], batches: [3, 15], ramp: [1, 6], noise_variance: 0.1, noise_ratio: 4, runs: 4000 }
