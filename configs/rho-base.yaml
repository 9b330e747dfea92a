# The first stage of the shipped `rho` policy: the loss-min loss, over experiments of every shape.
format_version: 1
name: rho-base
family:
  max_arms: 1000
model:
  widths: [32, 32, 16]
  heads: [0, 4, 2]
training:
  steps: 8000
  states: 800
  learning_rate: 0.008
  validate_every: 8000
  test_states: 500
