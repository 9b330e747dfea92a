"""Simulated and replayed experiments, in numpy."""
