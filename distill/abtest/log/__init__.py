"""One experiment from its first batch to its readout, in a file of sums, splits and verdicts."""
