"""The parts of the robust model, the headline. docs/headline.md states the model.

`constants` holds its priors, `rows` a table as the model sees it, `likelihood` and `linked` the
density of independent and of correlated rows, `grid` the quadrature, and `solution` its result.
"""
