"""The robust model, which is the headline. docs/headline.md states it.

`priors` holds its constants, and `tables` a table as it sees one. `likelihood` has the densities,
which its NumPyro form uses too, and `device` evaluates them for many tables. `grid` places the
nodes, `solution` is the result, and `findings` says what is odd about a table.
"""
