"""The robust model, which is the headline. docs/headline.md states it.

`priors` holds its constants, and `tables` a table as it sees one. `likelihood` has the formulae,
which its NumPyro form uses too. `density` evaluates them on a grid, for many tables on the
`device`. `grid` places the nodes, `solution` is the result, and `findings` says what is odd.
"""
