"""From a table of results to beliefs, a split, and weights for a flag system."""
