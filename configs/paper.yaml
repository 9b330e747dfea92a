# The eight columns of the paper's table. Each setting changes one thing about the baseline:
# Gamma-Gumbel, 10 arms, 10 batches of 100, noise variance 1, a flat prior.
format_version: 1
name: paper
runs: 200000
policies:
  - uniform
  - successive-elimination
  - thompson
  - top-two-thompson
  - oracle-thompson
  - oracle-top-two-thompson
  - density-thompson
  - myopic
  - thompson-plus
  - policy-gradient
  - online-rho
  - distilled
  - rho
  - lookahead
fewer_runs:
  thompson: 0.25
  top-two-thompson: 0.25
  oracle-thompson: 0.25
  oracle-top-two-thompson: 0.25
  density-thompson: 0.25
  myopic: 0.25
  successive-elimination: 0.25
  policy-gradient: 0.25
  thompson-plus: 0.01
  online-rho: 0.2
training: # for `distilled`; regret needs far fewer steps than the last digit of efficiency
  steps: 1500
  test_states: 64
settings:
  baseline: {}
  bernoulli: { environment: bernoulli }
  arms-100: { arms: 100, runs: 50000 }
  batch-10000: { batch_size: 10000 }
  noise-0.2: { noise_variance: 0.2 }
  noise-5: { noise_variance: 5 }
  top-one: { prior: top-one }
  descending: { prior: descending }
