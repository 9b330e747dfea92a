"""One offline page about an experiment, for someone who did not run it."""
