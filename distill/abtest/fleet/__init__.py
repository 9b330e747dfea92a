"""Many tests in one table, advised together: `distill.advise_many` and `distill fleet`."""
