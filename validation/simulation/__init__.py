"""Simulation studies: every method on the same simulated tables, with a true value of 0."""
