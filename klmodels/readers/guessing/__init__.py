"""From a grid to a proposed schema, and doubts about it. `rules.py` has the table of rules."""
