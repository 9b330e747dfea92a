# The shipped `confirm` policy: a confirmed winner against a control, over tests of every shape.
format_version: 1
name: confirm
goal: { name: confirm }
family:
  max_arms: 200
  max_batches: 20
model:
  widths: [48, 32, 32]
  heads: [0, 3, 0]
training:
  steps: 12000
  states: 480
  learning_rate: 0.004
  seed: 5
  validate_every: 2000
  test_states: 4000
