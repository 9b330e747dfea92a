# The shipped `earn` policy: earnings during and after the test, over experiments of every shape.
format_version: 1
name: earn
objective: lookahead
goal: { name: earnings }
family:
  max_arms: 500
  max_batches: 30
training:
  steps: 7000
  states: 480
  learning_rate: 0.006
  seed: 3
  validate_every: 500
  test_states: 2000
