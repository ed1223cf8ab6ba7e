"""Backtests: combine the earlier results for a quantity, and score the latest."""
