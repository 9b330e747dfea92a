"""The policy network in torch: what it sees of a state, and its layers."""
