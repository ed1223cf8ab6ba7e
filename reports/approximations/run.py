"""Where SVI and Laplace can stand in for NUTS: python reports/approximations/run.py

Each finished model and size is kept in results.json, and is not run again; delete that file to
compute afresh. The table in results.md is written from it.
"""

import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from hierarchical.models.choice import ModelChoice
from klmodels import Execution, Measurements
from klmodels.files import write_text
from validation.comparison.results import versions
from validation.sbc import calibrate
from validation.sbc.built_in import BuiltInModel
from validation.sbc.subject import SAMPLER, Fitting, taken

HERE = Path(__file__).parent
DATASETS = 500
APPROXIMATIONS = ("laplace", "svi")
# A case's seed is its place in this list. Long tables are slow with a parameter for each row.
CASES = [
    *((model, rows) for model in ("normal", "scale", "robust", "student") for rows in (5, 30)),
    *((model, 100) for model in ("normal", "scale")),
    *((model, 5) for model in ("mixed", "grouped", "laplace", "skew")),
    *((model, 30) for model in ("mixed", "grouped", "laplace")),
]
TIMED = (4, 8)  # Groups of data sets, and the size of each.


def design(rows):
    """Uncertainties from 2 to 0.5, in three groups."""
    groups = [f"group {row % 3}" for row in range(rows)]
    return Measurements(np.zeros(rows), np.geomspace(2, 0.5, rows), groups=groups)


def cpu_seconds(model, rows, inference, sampler):
    """The CPU time of one fit and its diagnostics, without compilation, in each timed group."""
    subject = BuiltInModel(model, ModelChoice.of(model), design(rows), sampled=True)
    fitting = Fitting(inference, sampler, 0, Execution("cpu", threads=1))
    streams = np.arange(np.prod(TIMED))
    truth, data, _ = subject.simulate(streams, fitting)
    seconds = []
    for group in streams.reshape(TIMED)[[0, *range(TIMED[0])]]:
        before = time.process_time()
        subject.fit(taken(truth, group), taken(data, group), group, fitting)
        seconds.append((time.process_time() - before) / len(group))
    return seconds[1:]


def measured(model, rows, seed):
    """One case. Both approximations get the same data sets."""
    found = {"nuts_seconds": cpu_seconds(model, rows, "nuts", SAMPLER)}
    for inference in APPROXIMATIONS:
        sampler = replace(SAMPLER, draws=200)
        options = {"design": design(rows), "datasets": DATASETS, "compare": (), "seed": seed}
        result = calibrate(model, inference=inference, sampler=sampler, **options)
        found[inference] = {
            "failures": result.failures,
            "quantities": len(result.quantities),
            "unconverged": result.badly_sampled,
            "mu": next(ranks.record() for ranks in result.quantities if ranks.name == "mu"),
            "seconds": cpu_seconds(model, rows, inference, sampler),
        }
    return found


def table(results):
    """The Markdown table, by model and size."""
    lines = [
        "| Model | Rows | By | Calibrated | Failed quantities | mu in central 68% "
        "| mu in central 95% | Not converged | No draws | NUTS, ms | Times faster |",
        "|---|--:|---|---|---|---|---|--:|--:|--:|--:|",
    ]
    for model, rows in sorted(CASES):
        case = results.get(f"{model} {rows}")
        for inference in APPROXIMATIONS if case else ():
            found, nuts = case[inference], np.array(case["nuts_seconds"])
            mu, ratios = found["mu"], nuts / found["seconds"]
            names = dict.fromkeys(name.partition("[")[0] for name in found["failures"])
            cells = [model, rows, inference, "no" if names else "yes", ", ".join(names)]
            cells += [
                f"{mu[f'coverage_{p}']:.3f} ± {mu[f'coverage_{p}_mcse']:.3f}" for p in (68, 95)
            ]
            cells += [found["unconverged"], mu["failed"], f"{1000 * nuts.mean():.0f}"]
            cells += [f"{ratios.mean():.1f} ± {stats.sem(ratios):.1f}"]
            lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines) + "\n"


def main():
    """Run the cases that results.json lacks."""
    path = HERE / "results.json"
    stored = json.loads(path.read_text()) if path.exists() else {"version": 1, "cases": {}}
    for seed, (model, rows) in enumerate(CASES):
        if (name := f"{model} {rows}") not in stored["cases"]:
            stored["cases"][name] = measured(model, rows, seed)
            stored["versions"] = versions()
            write_text(path, json.dumps(stored, indent=1) + "\n")
            print(f"{name}: {time.process_time():.0f} CPU-seconds so far", flush=True)
        write_text(HERE / "results.md", table(stored["cases"]))


if __name__ == "__main__":
    main()
