"""Simulated experiments, in numpy."""
