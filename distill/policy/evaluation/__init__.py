"""The paper's study, its baselines that need torch, and speed."""
