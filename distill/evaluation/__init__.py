"""What a policy saves: by simulation, by replaying past tests, and in time."""
