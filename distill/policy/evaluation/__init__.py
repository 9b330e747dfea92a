"""How good a policy is: the paper's study, backtests on past tests, and speed."""
