"""Roots, peaks, grids and densities that several methods share. They know nothing of tables."""
