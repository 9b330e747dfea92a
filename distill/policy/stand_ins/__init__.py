"""Stand-ins for numpy's arrays, so that the statistics are written once, in plain numpy."""
