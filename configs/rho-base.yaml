# The first stage of the shipped `rho` policy: the loss-min loss, over experiments of every shape.
format_version: 1
name: rho-base
family:
  max_arms: 1000
  late_states: 0
training:
  steps: 22000
  states: 900
  learning_rate: 0.005
  validate_every: 2000
  test_states: 4000
