"""Runs klmodels and its peers side by side, checks that they agree, and prints Markdown tables.

    python benchmarks/run.py [resampling] [scaling] [random-effects] [nuts] [start-up]

Every case has a process of its own, with no compilation cache. Run nothing else meanwhile. JAX
picks the device, so the same command times a GPU. The exit code is 1 if any answers disagree.
"""

import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPILATION_CACHE")}


class Report:
    """The rows of the two tables, and the disagreements found."""

    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.timings: list[str] = []
        self.ratios: list[str] = []
        self.disagreements: list[str] = []

    def timing(self, work: str, tool: str, cold: Any, warm: Any, peak: Any = None) -> None:
        cells = ["" if number is None else f"{float(f'{number:.3g}'):g}" for number in (cold, warm)]
        self.timings.append(_row(work, tool, *cells, f"{peak:.0f}" if peak else ""))

    def ratio(self, what: str, found: float, least: float = 0, most: float = np.inf) -> None:
        target = f"at least {least:g}" if least else f"at most {most:g}"
        verdict = "met" if least <= found <= most else "**missed**"
        self.ratios.append(_row(what, f"{found:.3g}", target, verdict))

    def agree(self, what: str, holds: Any) -> None:
        if not holds:
            self.disagreements.append(what)

    def case(self, name: str, work: str) -> dict[str, Any]:
        answer = self.scratch / "answer.npy"
        figures = script("resampling.py", name, str(answer))
        self.timing(work, name.split(" ", 1)[1], figures["cold"], figures["warm"], figures["peak"])
        return figures | {"answer": np.load(answer)}


def _row(*cells: str) -> str:
    return "| " + " | ".join(cells) + " |"


def script(name: str, *arguments: str) -> dict[str, Any]:
    """The JSON that a script prints, and its process's peak memory in MB."""
    print(name, *arguments[:1], file=sys.stderr)
    command = [sys.executable, str(HERE / name), *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT) as process:
        printed = process.stdout.read()
        peak = os.wait4(process.pid, 0)[2].ru_maxrss
    return json.loads(printed) | {"peak": peak / (2**20 if sys.platform == "darwin" else 2**10)}


def same_distribution(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sets of replicates share their endpoints, within four Monte Carlo errors."""
    p = np.array([0.15865, 0.84135])
    below = (second[:, None] < np.quantile(first, p)).mean(axis=0)
    return bool((np.abs(below - p) < 4 * np.sqrt(2 * p * (1 - p) / len(second))).all())


def resampling(report: Report) -> None:
    other_draws = ["klmodels, rng jax", "klmodels, rng jax, float32", "scipy.stats.bootstrap"]
    tools = {
        "mfv": ["klmodels", "numba", "NumPy", "jit(vmap(while_loop))", *other_draws],
        "logistic": ["klmodels", "NumPy"],
    }
    warm = {}
    for estimator, names in tools.items():
        runs = {tool: report.case(f"{estimator} {tool}", f"{estimator} HPB") for tool in names}
        ours = runs["klmodels"]["answer"]
        for tool, run in runs.items():
            warm[estimator, tool] = run["warm"] / runs["klmodels"]["warm"]
            same = np.allclose(ours, run["answer"], rtol=0, atol=1e-6)
            holds = same_distribution(ours, run["answer"]) if tool in other_draws else same
            report.agree(f"{estimator} by {tool}", holds)
    report.ratio("MFV HPB, NumPy's time over ours", warm["mfv", "NumPy"], least=10)
    report.ratio("MFV HPB, our time over numba's", 1 / warm["mfv", "numba"], most=1.5)
    report.ratio("Logistic HPB, NumPy's time over ours", warm["logistic", "NumPy"], least=4)

    ours, theirs = (report.case(f"study {tool}", "study") for tool in ("klmodels", "NumPy"))
    gaps = ours["answer"] - theirs["answer"]
    report.agree(
        "the study's widths", abs(gaps.mean()) < 4 * gaps.mean(axis=0).std() / gaps.shape[1] ** 0.5
    )
    report.ratio("Study, NumPy's time over ours", theirs["warm"] / ours["warm"], least=5)


def scaling(report: Report) -> None:
    def per_step(size: str) -> tuple[float, float]:
        run = report.case(f"size {size}", "rows x replicates")
        return run["warm"] / run["answer"], run["peak"]

    base = per_step("21 x 200,000")[0]
    report.ratio(
        "Time per step, 10 times the replicates", per_step("21 x 2,000,000")[0] / base, most=12
    )
    report.ratio("Time per step, 210 rows over 21", per_step("210 x 200,000")[0] / base, most=12)
    long, longest = per_step("1,000 x 20,000"), per_step("10,000 x 20,000")
    report.ratio("Time per step, 10,000 rows over 1,000", longest[0] / long[0], most=12)
    report.ratio("GB for 20,000 replicates of 10,000 rows", longest[1] / 1024, most=2)
    most = report.case("size 21 x 10,000,000", "rows x replicates")
    report.ratio("GB for 10,000,000 replicates", most["peak"] / 1024, most=2)


def random_effects(report: Report) -> None:
    found = script("random_effects.py")
    for method, peer, least in (("pm", "statsmodels", 50), ("reml", "PyMARE", 1)):
        ours, theirs = found[method]["ours"], found[method]["peer"]
        for tool, times in (("klmodels", ours), (peer, theirs)):
            report.timing(
                f"`{method}`, 20,000 tables", tool, 2e4 * times["cold"], 2e4 * times["warm"]
            )
        report.agree(f"{method} by {peer}", found[method]["difference"] < 1e-4)
        report.ratio(f"`{method}`, time of {peer} over ours", theirs["warm"] / ours["warm"], least)


def nuts(report: Report) -> None:
    found = script("nuts.py")
    for run in found["nuts"]["runs"]:
        work = f"NUTS, {run['datasets']:,} tables"
        report.timing(work, "klmodels", run["cold_seconds"], run["warm_seconds"])
        report.timing(
            work, "a new MCMC for each", run["times_new_mcmc"] * run["cold_seconds"], None
        )
        report.agree(work, run["agree"])
        report.ratio(f"{work}, new MCMCs over ours", run["times_new_mcmc"], run["target"])
    sbc = found["sbc"]
    if "skipped" in sbc:
        print(sbc["skipped"], file=sys.stderr)
        return
    work = f"SBC, {sbc['datasets']:,} tables"
    report.timing(work, "klmodels", sbc["cold_seconds"], None)
    report.timing(work, "simuk", sbc["simuk_seconds_per_dataset"] * sbc["datasets"], None)
    report.agree(work, sbc["agree"])


def start_up(report: Report) -> None:
    environment = ENVIRONMENT | {"XDG_CACHE_HOME": str(report.scratch / "cache")}
    commands = {
        "`klmodels combine example:neutron`": ["-m", "klcli", "combine", "example:neutron"],
        "`import jax, pandas`": ["-c", "import jax, pandas"],
    }
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(8):
        for name, arguments in commands.items():
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, *arguments], env=environment, capture_output=True, check=True
            )
            seconds[name].append(time.perf_counter() - start)
    warm = [statistics.median(times[1:]) for times in seconds.values()]
    for (name, times), median in zip(seconds.items(), warm, strict=True):
        report.timing("whole process", name, times[0], median)
    report.ratio("Default `combine` over the bare imports", warm[0] / warm[1], most=3)


PARTS = {
    "resampling": resampling,
    "scaling": scaling,
    "random-effects": random_effects,
    "nuts": nuts,
    "start-up": start_up,
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    # In a process of its own, since JAX would hold most of a GPU's memory from here on.
    code = "import jax; print('JAX', jax.__version__, 'on', jax.devices()[0].device_kind)"
    device = subprocess.check_output([sys.executable, "-c", code], text=True).strip()
    with tempfile.TemporaryDirectory() as scratch:
        report = Report(Path(scratch))
        for name in sys.argv[1:] or PARTS:
            PARTS[name](report)
    print(f"Python {platform.python_version()}, {device}, {os.cpu_count()} cores\n")
    print(
        _row("Comparison", "Measured", "Target", ""), _row(*["---"] * 4), *report.ratios, sep="\n"
    )
    header = _row("Work", "Tool", "Cold (s)", "Warm (s)", "Peak (MB)")
    print("", header, _row(*["---"] * 5), *report.timings, sep="\n")
    if report.disagreements:
        sys.exit("answers disagree: " + "; ".join(report.disagreements))
    print("\nAll answers agree.")


if __name__ == "__main__":
    main()
