# The shipped `rho` policy: `rho-base`, trained on with larger steps and with late states mixed in.
format_version: 1
name: rho
family:
  max_arms: 1000
training:
  start_from: checkpoints/rho-base
  steps: 11000
  states: 1600
  learning_rate: 0.003
  seed: 1
  validate_every: 2000
  test_states: 4000
