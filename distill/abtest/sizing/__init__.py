"""`distill plan`: a test's chances before it starts, by following the advice in simulation."""
