"""The folder holds this file's hash. Never edit it."""

import numpy as np
import numpyro
import numpyro.distributions as dist

import validation


def midrange(workspace):
    values = workspace.batch.values
    low, high = values.min(axis=1), values.max(axis=1)
    return validation.Estimates.wald((low + high) / 2, (high - low) / np.sqrt(values.shape[1]))


def normal(values, uncertainties):
    mu = numpyro.sample("mu", dist.Normal(0, 10))
    numpyro.sample("x", dist.Normal(mu, uncertainties), obs=values)


validation.register(validation.Method("midrange/wald", "confidence", "The midrange.", midrange))
validation.register(validation.model_method("normal/nuts", normal, target="mu"))
