# The shipped `rho` policy: `rho-base`, trained on with more states in each step.
format_version: 1
name: rho
family:
  max_arms: 1000
model:
  widths: [32, 32, 16]
  heads: [0, 4, 2]
training:
  start_from: checkpoints/rho-base
  steps: 40000
  states: 1500
  learning_rate: 0.005
  seed: 1
  validate_every: 40000
  test_states: 4000
