"""Policies for the simulator. Each is a function from a `View` to shares, [runs, arms]."""
