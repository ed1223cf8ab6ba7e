"""Backtests on real tables, and the track records that come of them."""
