# An experiment for `distill train` and `distill evaluate`. Use your own units throughout.
format_version: 1
name: headlines # names the folders checkpoints/headlines and export/headlines

experiment:
  arms: [control, question, list, quote] # names as in your results file, or just a count
  # The next three take one number, or a list with one for each arm.
  prior_mean: 0.04 # your guess at an arm's mean outcome: here, a 4% click rate
  prior_std: 0.006 # how far an arm may well be from that guess
  noise_variance: 0.0384 # the variance of one unit's outcome; for a rate p, it is p (1 - p)
  batch_sizes: [2000, 4000, 4000] # units in each batch; the split changes between batches

# Starting from a shipped policy takes seconds. Leave this section out to train from scratch, which
# takes about a minute, and gives a smaller and faster network.
training:
  start_from: rho
  steps: 100
  learning_rate: 0.0005

# The rest is optional. For another goal, start from `earn` or `top`, or from scratch.
# goal: { name: earnings, units_after: 50000 } # or { name: top, k: 2 }, or correct
# objective: lookahead # train through whole experiments; the default, rho, is the paper's loss
# trainer: # arguments for Lightning's Trainer
#   devices: 2
#   strategy: ddp
