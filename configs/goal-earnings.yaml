# `earn` beside Thompson sampling and its best tempering. In a setting's name, b is a batch's units
# over the noise variance when the prior's variance is 1, and `after` is units_after in budgets.
# Run it with --versus tempered-thompson.
format_version: 1
name: earnings
policies: [thompson, tempered-thompson, lookahead, earn]
settings:
  arms-10-batches-10-b-10-after-0:
    { environment: gaussian, arms: 10, batches: 10, batch_size: 10000, noise_variance: 0.1, runs: 10000,
      goal: { name: earnings, units_after: 0 } }
  arms-10-batches-10-b-1-after-0:
    { environment: gaussian, arms: 10, batches: 10, batch_size: 10000, noise_variance: 1, runs: 10000,
      goal: { name: earnings, units_after: 0 } }
  arms-4-batches-7-b-10-after-0:
    { environment: gaussian, arms: 4, batches: 7, batch_size: 10000, noise_variance: 0.1, runs: 20000,
      goal: { name: earnings, units_after: 0 } }
  arms-40-batches-8-b-40-after-0:
    { environment: gaussian, arms: 40, batches: 8, batch_size: 10000, noise_variance: 0.025, runs: 3000,
      goal: { name: earnings, units_after: 0 } }
  arms-10-batches-10-b-10-after-10:
    { environment: gaussian, arms: 10, batches: 10, batch_size: 10000, noise_variance: 0.1, runs: 10000,
      goal: { name: earnings, units_after: 1000000 } }
  arms-4-batches-7-b-10-after-5:
    { environment: gaussian, arms: 4, batches: 7, batch_size: 10000, noise_variance: 0.1, runs: 20000,
      goal: { name: earnings, units_after: 350000 } }
  arms-40-batches-8-b-40-after-5:
    { environment: gaussian, arms: 40, batches: 8, batch_size: 10000, noise_variance: 0.025, runs: 3000,
      goal: { name: earnings, units_after: 400000 } }
  # The edges of the range.
  arms-2-batches-5-b-3-after-0:
    { environment: gaussian, arms: 2, batches: 5, batch_size: 10000, noise_variance: 0.333333, runs: 60000,
      goal: { name: earnings, units_after: 0 } }
  arms-2-batches-12-b-30-after-100:
    { environment: gaussian, arms: 2, batches: 12, batch_size: 10000, noise_variance: 0.0333333, runs: 60000,
      goal: { name: earnings, units_after: 12000000 } }
  arms-10-batches-5-b-3-after-100:
    { environment: gaussian, arms: 10, batches: 5, batch_size: 10000, noise_variance: 0.333333, runs: 20000,
      goal: { name: earnings, units_after: 5000000 } }
  arms-200-batches-6-b-100-after-0:
    { environment: gaussian, arms: 200, batches: 6, batch_size: 10000, noise_variance: 0.01, runs: 1000,
      goal: { name: earnings, units_after: 0 } }
  arms-200-batches-6-b-100-after-100:
    { environment: gaussian, arms: 200, batches: 6, batch_size: 10000, noise_variance: 0.01, runs: 2000,
      goal: { name: earnings, units_after: 6000000 } }
