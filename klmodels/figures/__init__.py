"""Figures of a table and its fits. Each function draws on Matplotlib axes and returns them."""
