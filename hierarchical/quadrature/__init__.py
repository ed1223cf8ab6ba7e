"""Posteriors by quadrature: no sampler, and no seed."""
