"""The steps from a policy's proposal to a split that is safe to run. Each goal takes some."""
