# The shipped `top` policy: the best shortlist of any length, over experiments of every shape.
format_version: 1
name: top
objective: lookahead
goal: { name: top }
family:
  max_arms: 500
  max_batches: 15
training:
  steps: 8000
  states: 640
  learning_rate: 0.006
  seed: 4
  validate_every: 500
  test_states: 2000
