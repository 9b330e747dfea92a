# `top` beside shares in proportion to p (1 - p). In a setting's name, b is a batch's units over the
# noise variance when the prior's variance is 1. Run it with --versus shortlist-variance.
format_version: 1
name: shortlists
policies: [shortlist-variance, lookahead, top]
settings:
  arms-10-batches-5-b-10-k-3:
    { environment: gaussian, arms: 10, batches: 5, batch_size: 10000, noise_variance: 0.1, runs: 30000,
      goal: { name: top, k: 3 } }
  arms-30-batches-6-b-10-k-5:
    { environment: gaussian, arms: 30, batches: 6, batch_size: 10000, noise_variance: 0.1, runs: 10000,
      goal: { name: top, k: 5 } }
  arms-100-batches-5-b-30-k-10:
    { environment: gaussian, arms: 100, batches: 5, batch_size: 10000, noise_variance: 0.0333333, runs: 3000,
      goal: { name: top, k: 10 } }
  # From one arm to half of them.
  arms-4-batches-4-b-4-k-2:
    { environment: gaussian, arms: 4, batches: 4, batch_size: 10000, noise_variance: 0.25, runs: 60000,
      goal: { name: top, k: 2 } }
  arms-10-batches-5-b-10-k-1:
    { environment: gaussian, arms: 10, batches: 5, batch_size: 10000, noise_variance: 0.1, runs: 30000,
      goal: { name: top, k: 1 } }
  arms-10-batches-5-b-10-k-5:
    { environment: gaussian, arms: 10, batches: 5, batch_size: 10000, noise_variance: 0.1, runs: 30000,
      goal: { name: top, k: 5 } }
  arms-30-batches-6-b-10-k-15:
    { environment: gaussian, arms: 30, batches: 6, batch_size: 10000, noise_variance: 0.1, runs: 10000,
      goal: { name: top, k: 15 } }
  arms-100-batches-5-b-30-k-50:
    { environment: gaussian, arms: 100, batches: 5, batch_size: 10000, noise_variance: 0.0333333, runs: 3000,
      goal: { name: top, k: 50 } }
