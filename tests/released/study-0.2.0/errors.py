"""The folder holds this file's hash. Never edit it."""


def uniform(rng, uncertainties):
    return rng.uniform(-2, 2, len(uncertainties)) * uncertainties
