# A checkout test: four variants that convert at about 3%, and four weekly batches.
format_version: 1
name: conversion
experiment:
  arms: [control, one-page, express, guest]
  prior_mean: 0.03
  prior_std: 0.002
  noise_variance: 0.0291 # p (1 - p)
  batch_sizes: [20000, 20000, 20000, 20000]
