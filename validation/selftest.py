"""Each path that uses a device, run there and on the CPU, with how well the two agree."""

from __future__ import annotations

import os
import platform
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import distributions
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from klmodels import Batch, Execution, Substitute
from klmodels.notebook import as_html
from klmodels.runtime import Progress, no_progress

from .methods.catalogue import HEADLINE
from .methods.interface import Method, Outcome, Workspace
from .methods.paper import substitute_methods
from .methods.registry import resolve
from .methods.settings import Settings
from .methods.user import estimator_methods, model_method

# How far two runs' quantiles may differ, as a root mean square in units of the 68% interval's
# width. The same draws differ by rounding, mostly that of the device's normals, which are float32.
# Solving in float32 also raises the stopping threshold.
_ROUNDING, _FLOAT32 = 1e-5, 1e-3
# Two quadrature rules agree to 0.002 in probability, which is 0.01 widths at the 5% point.
_QUADRATURE = 0.01
# Rounding sends a sampler down another path. Two runs of 200 effective draws differ by 0.07 widths.
_SAMPLED = 0.2
_PROBABILITIES = np.linspace(0.05, 0.95, 19)
_PACKAGES = ("klmodels", "jax", "numpy", "scipy", "nvidia")
_VARIABLES = ("CUDA_VISIBLE_DEVICES", "JAX_PLATFORMS", "XLA_FLAGS", "XLA_PYTHON_CLIENT_PREALLOCATE")


class PathCheck(NamedTuple):
    """One path's `difference` from the CPU, in widths of the interval, and the most `allowed`.

    `seconds` are those of a first and a second run on the CPU, and then on the device. `fault`
    says why the two runs could not be compared.
    """

    name: str
    allowed: float
    difference: float = np.nan
    seconds: tuple[float, ...] = ()
    fault: str = ""

    @property
    def agrees(self) -> bool:
        """Whether both runs answered, and alike."""
        return self.difference <= self.allowed


@dataclass(frozen=True)
class SelfTest:
    """The checks, and the versions and settings that a bug report needs."""

    on_gpu: bool
    checks: tuple[PathCheck, ...]
    environment: dict[str, str]

    def _repr_html_(self) -> str:
        verdicts = {c.name: "agrees" if c.agrees else c.fault or "DIFFERS" for c in self.checks}
        return as_html(verdicts, self.environment)


class DevicePath(NamedTuple):
    """A method on a batch. `precision` is for the device's run alone."""

    name: str
    method: Method
    batch: Batch
    allowed: float = _ROUNDING
    rng: str = "jax"
    precision: int = 64


def _model(values: Any, uncertainties: Any) -> None:
    import numpyro
    import numpyro.distributions as dist

    mu = numpyro.sample("mu", dist.Normal(0, 10))
    numpyro.sample("values", dist.StudentT(4, mu, uncertainties), obs=values)


def paths() -> Iterator[DevicePath]:
    """One case of every kind of program that goes to a device, on made-up tables."""
    rng = np.random.default_rng(0)
    one, long, many = (
        Batch.from_arrays(rng.standard_t(4, shape), rng.uniform(0.5, 1.5, shape))
        for shape in ((1, 8), (1, 100), (64, 8))
    )
    mfv, logistic, weighted, median = resolve("mfv/hpb,logistic/hpb,weighted/hpb,median/hpb")
    sandwich, headline, nuts = resolve(["student/sandwich", HEADLINE, "bayes-normal/nuts"])
    own = substitute_methods(Substitute("own", lambda z: -2.5 * jnp.log1p(z**2 / 4)))
    trimmed = estimator_methods("trimmed", lambda values: jnp.sort(values)[1:-1].mean())
    yield DevicePath("MFV", mfv, one)
    yield DevicePath("MFV, the paper's draws", mfv, one, rng="numpy")
    yield DevicePath("MFV, 100 rows", mfv, long)
    yield DevicePath("MFV, float32", mfv, one, _FLOAT32, precision=32)
    yield DevicePath("Logistic", logistic, one)
    yield DevicePath("Weighted mean", weighted, one)
    yield DevicePath("Median", median, one)
    yield DevicePath("A user's substitute", own[-1], one)
    yield DevicePath("A user's function", trimmed[-1], one)
    yield DevicePath("Student sandwich, 64 tables", sandwich, many)
    yield DevicePath("Headline, 64 tables", headline, many, _QUADRATURE)
    yield DevicePath("NUTS, 64 tables", nuts, many, _SAMPLED)
    yield DevicePath(
        "SVI, 64 tables", model_method("own/svi", _model, inference="svi"), many, _SAMPLED
    )


def check_path(path: DevicePath, device: str, replicates: int) -> PathCheck:
    """Run a path on the CPU, and with the GPU's schedule on `device`."""
    reference = Settings(device="cpu", replicates=replicates, rng=path.rng)
    tried = replace(reference, device=device, schedule="gpu", precision=path.precision)
    answers, seconds = [], []
    try:
        for settings in (reference, reference, tried, tried):
            start = time.perf_counter()
            answers.append(path.method.run(Workspace(path.batch, settings)))
            seconds.append(time.perf_counter() - start)
    except Exception as error:
        # The other paths still run, since a bug report needs to say which of them work.
        return PathCheck(path.name, path.allowed, fault=f"{type(error).__name__}: {error}")
    expected, found = answers[0], answers[-1]
    served = expected.outcomes == Outcome.OK
    if not served.any() or (found.outcomes[served] != Outcome.OK).any():
        return PathCheck(path.name, path.allowed, np.nan, tuple(seconds), "an interval is missing")
    gaps = found.distribution.quantile(_PROBABILITIES) - expected.distribution.quantile(
        _PROBABILITIES
    )
    widths = np.diff(expected.distribution.interval(0.6827))
    difference = float(np.sqrt(np.mean((gaps / widths)[served] ** 2)))
    return PathCheck(path.name, path.allowed, difference, tuple(seconds))


def check_devices(
    device: str = "auto", replicates: int = 20_000, *, progress: Progress = no_progress
) -> SelfTest:
    """Run every device path on the GPU and on the CPU. Without a GPU, its schedule runs on the CPU.

    `device="gpu"` insists on a card.
    """
    # This comes first: if the CPU were what started JAX, the process would have no GPU.
    devices = Execution(device).devices()
    on_gpu, cases, checks = devices[0].platform == "gpu", list(paths()), []
    for done, path in enumerate(cases):
        progress("selftest", done, len(cases))
        checks.append(check_path(path, "gpu" if on_gpu else "cpu", replicates))
    versions = {each.name: each.version for each in distributions() if each.name}
    environment = {
        "system": f"{platform.platform()}, {os.cpu_count()} cores",
        "Python": platform.python_version(),
        "devices": ", ".join(each.device_kind for each in devices),
        "backend": " ".join(devices[0].client.platform_version.split()),
        **{name: versions[name] for name in sorted(versions) if name.startswith(_PACKAGES)},
        **{name: text for name, text in os.environ.items() if name in _VARIABLES},
    }
    return SelfTest(on_gpu, tuple(checks), environment)
