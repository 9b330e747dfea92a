# Revenue per visitor, in dollars. The control is well known, the discounts are noisy, and traffic
# ramps up.
format_version: 1
name: uneven
experiment:
  arms: [control, bundle, discount-10, discount-25, free-shipping]
  prior_mean: [4.20, 4.20, 4.15, 4.00, 4.30]
  prior_std: [0.05, 0.25, 0.20, 0.45, 0.20]
  noise_variance: [310, 420, 380, 650, 330]
  batch_sizes: [2000, 5000, 10000, 25000, 8000]
