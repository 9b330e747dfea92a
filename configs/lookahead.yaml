# The shipped `lookahead` policy: `rho`, trained on through whole experiments of every shape.
format_version: 1
name: lookahead
objective: lookahead
family:
  max_arms: 1000
  max_batches: 30
model:
  widths: [32, 32, 16]
  heads: [0, 4, 2]
training:
  start_from: checkpoints/rho
  steps: 5000
  states: 640
  learning_rate: 0.004
  seed: 2
  validate_every: 5000
  test_states: 1000
