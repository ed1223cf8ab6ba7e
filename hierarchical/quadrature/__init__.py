"""Posteriors by quadrature: no sampler, and no seed.

`driver` holds the one adaptive rule, and `normal`, `mixed` and `robust` what each model adds to it.

Two other grids stay apart from it. `klmodels.classical.landscape` serves likelihoods with kinks
and poles, on which a trapezoid rule converges slowly. `hierarchical.sampling.coarse` only finds
starting points for chains, in any number of parameters and at a fixed cost.
"""
