# The shipped `pick` policy: `pick-base`, trained on with more states in each step.
format_version: 1
name: pick
goal: { name: pick }
family:
  max_arms: 200
  max_batches: 20
model:
  widths: [48, 32, 32]
  heads: [0, 3, 2]
training:
  start_from: checkpoints/pick-base
  steps: 1200
  states: 1100
  learning_rate: 0.003
  seed: 8
  validate_every: 1200
  test_states: 4000
