"""NUTS, SVI and Laplace for one data set or for many, and their diagnostics."""
