"""The default level and the default seed, for files that can import nothing heavier."""

# The level of an interval that stands for one standard uncertainty.
ONE_SIGMA = 0.6827
# The seed of the paper's bootstrap.
PAPER_SEED = 20260825
