"""The `klmodels` command line and its output formats."""
