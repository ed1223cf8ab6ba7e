"""Posteriors by quadrature: no sampler, and no seed.

`driver` holds the one adaptive rule, and `normal`, `mixed` and `robust` what each model adds to it.

Two other grids stay apart from it, since they search where this rule integrates.
`klmodels.classical.landscape` proves by bounds that it misses no minimum of a deviance, which may
have poles; the posteriors of `doubted_errors` only sum over the panels that it leaves. The grid of
`hierarchical.sampling.peaks` finds starts for chains in up to four parameters, and must keep to a
fixed cost where this rule would refine.
"""
