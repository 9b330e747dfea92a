"""Every random stream that hangs on a user's seed, in one place so that no two coincide."""

# Training draws from (seed, rank, step). These stand in the place of a rank that no process has.
VALIDATION, TEST, EXPORT, SHAPES = range(2**32, 2**32 + 4)

# A simulation draws from (seed, purpose, first run, part): scored runs never tune a policy.
SCORING, TUNING = range(2)
TRUTH, POLICY, COUNTS, OUTCOMES = range(4)
