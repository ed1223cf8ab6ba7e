"""The arithmetic behind a `Posterior`'s checks and degrees of equivalence, and its export."""
