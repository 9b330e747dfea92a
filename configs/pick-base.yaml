# The first stage of the shipped `pick` policy: the best arm under a moving baseline, over tests of every shape.
format_version: 1
name: pick-base
goal: { name: pick }
family:
  max_arms: 200
  max_batches: 20
model:
  widths: [48, 32, 32]
  heads: [0, 3, 2]
training:
  steps: 4000
  states: 560
  learning_rate: 0.008
  seed: 7
  validate_every: 2000
  test_states: 4000
