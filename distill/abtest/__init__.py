"""Running a test: from a file of results to a decision, and the words for it."""
