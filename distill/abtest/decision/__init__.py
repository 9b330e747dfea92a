"""From sums to the next split and the verdict. `decide` is the one way there."""
