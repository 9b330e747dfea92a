"""A quick way through tables that leave no doubt: one row of sums for each arm and batch.

It reads any number of tests at once, in numpy. It mends nothing and words no error. A test that is not
plain is only marked, and goes to the full reader. A property test holds the two to the same results.
"""
