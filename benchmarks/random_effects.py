"""Batched Paule-Mandel against statsmodels, and REML against PyMARE. Prints one JSON object."""

import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pymare.estimators import VarianceBasedLikelihoodEstimator
from statsmodels.stats.meta_analysis import combine_effects

from klmodels import Batch, classical

DATASETS, LOOPED_DATASETS, ROWS = 20_000, 1_000, 21


def timed(work: Callable[[], np.ndarray]) -> tuple[np.ndarray, dict[str, float]]:
    """The answer, and cold and warm seconds per data set."""
    seconds = []
    for _ in range(4):
        start = time.perf_counter()
        answer = work()
        seconds.append((time.perf_counter() - start) / len(answer))
    return answer, {"cold": seconds[0], "warm": float(np.median(seconds[1:]))}


def main() -> None:
    rng = np.random.default_rng(0)
    errors = 10 ** rng.uniform(-0.5, 0.5, (DATASETS, ROWS))
    values = rng.normal(0, np.hypot(errors, 1))

    def ours(method: str) -> np.ndarray:
        batch = Batch.from_arrays(values, errors)
        return batch.locations(classical.random_effects(batch, method).location)

    def statsmodels() -> np.ndarray:
        pairs = zip(values[:LOOPED_DATASETS], errors**2, strict=False)
        return np.array([combine_effects(x, v, method_re="pm").mean_effect_re for x, v in pairs])

    def pymare() -> np.ndarray:
        estimator = VarianceBasedLikelihoodEstimator(method="reml")
        estimator.fit(y=values.T, v=errors.T**2, X=np.ones((ROWS, 1)))
        return np.ravel(estimator.params_["fe_params"])

    report: dict[str, Any] = {}
    for method, peer in (("pm", statsmodels), ("reml", pymare)):
        mine, our_times = timed(lambda method=method: ours(method))
        theirs, their_times = timed(peer)
        difference = float(np.abs(mine[: len(theirs)] - theirs).max())
        report[method] = {"ours": our_times, "peer": their_times, "difference": difference}
    print(json.dumps(report))


if __name__ == "__main__":
    main()
