"""The second step: from tables and their layouts to sums. It chooses no column."""
