"""From `Results` to evidence against the control, which needs no prior."""
