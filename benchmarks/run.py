"""Runs klmodels and its peers side by side, checks that they agree, and prints Markdown tables.

Every case has a process of its own. Run nothing else meanwhile. JAX picks the device, so the same
command times a GPU. The exit code is 1 if any answers disagree.
"""

import argparse
import os
import platform
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cold
import gpu_plan
import numpy as np
import page
from report import HERE, Report, run, script

DOCS = HERE.parent / "docs"


def same_distribution(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sets of replicates share their endpoints, within four Monte Carlo errors."""
    p = np.array([0.15865, 0.84135])
    below = (second[:, None] < np.quantile(first, p)).mean(axis=0)
    return bool((np.abs(below - p) < 4 * np.sqrt(2 * p * (1 - p) / len(second))).all())


def _case(report: Report, name: str) -> dict[str, Any]:
    answer = report.scratch / "answer.npy"
    return script("resampling.py", name, answer) | {"answer": np.load(answer)}


def resampling(report: Report) -> None:
    report.table("Work", "Tool", "Cold (s)", "Warm (s)", "Warm, over ours", "Peak (MB)")

    def cases(work: str, title: str, tools: list[str]) -> dict[str, dict[str, Any]]:
        runs = {tool: _case(report, f"{work} {tool}") for tool in ["klmodels", *tools]}
        for tool, found in runs.items():
            found["ratio"] = found["warm"] / runs["klmodels"]["warm"]
            report.row(title, tool, *(found[key] for key in ("cold", "warm", "ratio", "peak")))
        return runs

    other_draws = ["klmodels, rng jax", "klmodels, rng jax, float32", "scipy.stats.bootstrap"]
    mfv = cases("mfv", "MFV HPB", ["numba", "NumPy", "jit(vmap(while_loop))", *other_draws])
    logistic = cases("logistic", "Logistic HPB", ["numba", "NumPy"])
    for estimator, runs, most in (("mfv", mfv, 0.7), ("logistic", logistic, 0.8)):
        ours = runs["klmodels"]["answer"]
        for tool, found in runs.items():
            same = np.allclose(ours, found["answer"], rtol=0, atol=1e-6)
            holds = same_distribution(ours, found["answer"]) if tool in other_draws else same
            report.agree(f"{estimator} by {tool}", holds)
        report.target(f"{estimator}, our time over numba's", 1 / runs["numba"]["ratio"], most=most)
    report.target("mfv, NumPy's time over ours", mfv["NumPy"]["ratio"], least=20)
    report.target("logistic, NumPy's time over ours", logistic["NumPy"]["ratio"], least=6)

    study = cases("study", "Study", ["NumPy"])
    gaps = study["klmodels"]["answer"] - study["NumPy"]["answer"]
    error = gaps.mean(axis=0).std() / gaps.shape[1] ** 0.5
    report.agree("the study's widths", abs(gaps.mean()) < 4 * error)
    report.target("study, NumPy's time over ours", study["NumPy"]["ratio"], least=5)


def scaling(report: Report) -> None:
    report.table("Rows x replicates", "Cold (s)", "Warm (s)", "Peak (MB)")

    def case(size: str) -> dict[str, Any]:
        found = _case(report, f"size {size}")
        report.row(size, found["cold"], found["warm"], found["peak"])
        return found

    def growth(what: str, small: dict[str, Any], large: dict[str, Any]) -> None:
        ratio = large["warm"] / large["answer"] / (small["warm"] / small["answer"])
        report.target(f"time per step, {what}", float(ratio), most=12)

    base = case("21 x 200,000")
    growth("10 times the replicates", base, case("21 x 2,000,000"))
    growth("210 rows over 21", base, case("210 x 200,000"))
    long, longest = case("1,000 x 20,000"), case("10,000 x 20,000")
    growth("10,000 rows over 1,000", long, longest)
    report.target("GB for 20,000 replicates of 10,000 rows", longest["peak"] / 1024, most=2)
    report.target("GB for 10,000,000 replicates", case("21 x 10,000,000")["peak"] / 1024, most=2)


def headline(report: Report) -> None:
    found = script("methods.py", "headline")
    report.table(f"`{found['name']}`", "Milliseconds per table")
    cases = {"batch": "21 rows, in a batch", "one": "21 rows, alone", "long": "100,000 rows"}
    for key, words in cases.items():
        report.row(words, 1000 * found[key]["seconds"] / found[key]["tables"])
        report.agree(f"a headline for {words}", not found[key]["failed"])
    many = script("methods.py", "symmetric")
    words = f"{many['tables']:,} symmetric tables of 21 rows, with compilation"
    report.row(words, 1000 * many["seconds"] / many["tables"])
    report.agree(f"a headline for {words}", not many["failed"])
    report.target(f"{words}, over the imports", many["seconds"] / cold.imports().seconds, most=3)


def fields(report: Report) -> None:
    found = script("methods.py", "fields")["methods"]
    report.table("Estimator", "Seconds", "Tables without an interval")
    for estimator in dict.fromkeys(name.split("/")[0] for name in found):
        runs = [each for name, each in found.items() if name.split("/")[0] == estimator]
        worst = (max(each[key] for each in runs) for key in ("seconds", "failed"))
        report.row(f"`{estimator}`", *worst)
    for name, each in found.items():
        report.target(f"{name}, seconds for {each['tables']:,} tables", each["seconds"], most=10)


def random_effects(report: Report) -> None:
    found = script("random_effects.py")
    report.table("20,000 tables", "Tool", "Cold (s)", "Warm (s)")
    for method, peer, least in (("pm", "statsmodels", 50), ("reml", "PyMARE", 1)):
        ours, theirs = found[method]["ours"], found[method]["peer"]
        for tool, times in (("klmodels", ours), (peer, theirs)):
            report.row(f"`{method}`", tool, 2e4 * times["cold"], 2e4 * times["warm"])
        report.agree(f"{method} by {peer}", found[method]["difference"] < 1e-4)
        report.target(f"{method}, time of {peer} over ours", theirs["warm"] / ours["warm"], least)


def nuts(report: Report) -> None:
    found = script("nuts.py")
    report.table("Work", "Tool", "Cold (s)", "Warm (s)")
    for each in found["nuts"]["runs"]:
        work = f"NUTS, {each['datasets']:,} tables"
        report.row(work, "klmodels", each["cold_seconds"], each["warm_seconds"])
        report.row(work, "a new MCMC for each", each["times_new_mcmc"] * each["cold_seconds"], None)
        report.agree(work, each["agree"])
        report.target(f"{work}, new MCMCs over ours", each["times_new_mcmc"], each["target"])
    own = found["own_model"]
    work = f"A method, {own['datasets']:,} tables"
    for key, tool in (("built_in", "`bayes-normal/nuts`"), ("own", "a user's copy of it")):
        report.row(work, tool, own[key]["cold_seconds"], own[key]["warm_seconds"])
    report.agree(work, own["agree"])
    for state in ("cold", "warm"):
        ratio = own[f"{state}_seconds_ratio"]
        report.target(f"a user's model over the built-in, {state}", ratio, most=own["target_ratio"])
    sbc = found["sbc"]
    if "skipped" in sbc:
        print(sbc["skipped"], file=sys.stderr)
        return
    work = f"SBC, {sbc['datasets']:,} tables"
    report.row(work, "klmodels", sbc["cold_seconds"], None)
    report.row(work, "simuk", sbc["simuk_seconds_per_dataset"] * sbc["datasets"], None)
    report.agree(work, sbc["agree"])


def svi(report: Report) -> None:
    found = script("svi.py")
    report.table(f"SVI on {found['datasets']:,} data sets", "Cold (s)", "Warm (s)")
    report.row("klmodels, the whole calibration", found["cold_seconds"], found["warm_seconds"])
    scaled = f"scaled from {found['peer_datasets']}"
    report.row(f"a loop over NumPyro's `SVI`, {scaled}", found["loop_seconds_scaled"], None)
    report.row(f"that loop under one `jit`, {scaled}", found["jitted_loop_seconds_scaled"], None)
    report.agree("SVI", found["agree"])
    report.target("SBC by SVI, the loop over ours", found["times_loop"], found["target"])


def reading(report: Report) -> None:
    report.table("File", "CPU seconds")
    for name, seconds in script("reading.py").items():
        if name != "peak":
            report.row(name, seconds)


def float32(report: Report) -> None:
    found = script("float32.py")
    report.table(f"Of {found['replicates']:,} replicates", "float64", "float32")
    for key, words in (("zero_scale", "zero scale"), ("unresolved", "unresolved")):
        report.row(words, *(f"{count:,}" for count in found[key]))
    report.table(f"Of {found['endpoints']} endpoints", "Number")
    report.row("moved by more than their Monte Carlo error", found["moved"])


PARTS: dict[str, Callable[[Report], None]] = {
    "cold": cold.one_table,
    "quantities": cold.many_quantities,
    "reading": reading,
    "page": page.updates,
    "sizes": cold.many_sizes,
    "audit": cold.audit,
    "resampling": resampling,
    "scaling": scaling,
    "headline": headline,
    "fields": fields,
    "random-effects": random_effects,
    "nuts": nuts,
    "svi": svi,
    "float32": float32,
    "gpu-plan": gpu_plan.counts,
}


def publish(name: str, text: str) -> None:
    """Put `text` between the marks `<!-- name -->` and `<!-- end -->` of the page that has them."""
    marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
    for path in (DOCS / "performance.md", DOCS / "gpu.md"):
        old = path.read_text(encoding="utf-8")
        path.write_text(marks.sub(lambda m: f"{m[1]}{text}\n{m[2]}", old), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    # In a process of its own, since JAX would hold most of a GPU's memory from here on.
    kind = "klmodels.Execution().devices()[0].device_kind"
    code = f"import jax, klmodels; print('JAX', jax.__version__, 'on', {kind})"
    device = run([sys.executable, "-c", code]).printed.strip()
    machine = f"Python {platform.python_version()}, {device}, {os.cpu_count()} cores."
    print(machine)

    disagreements = []
    for name in options.parts or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            report = Report(Path(scratch))
            PARTS[name](report)
        print(f"\n## {name}\n", *report.lines, "", *report.targets, sep="\n", flush=True)
        disagreements += report.disagreements
        if options.write and report.lines and not report.disagreements:
            publish(name, "\n".join(report.lines))
            if name != "gpu-plan":  # Its counts do not depend on the machine.
                publish("machine", machine)
    if disagreements:
        sys.exit("answers disagree: " + "; ".join(disagreements))
    print("\nAll answers agree.")


if __name__ == "__main__":
    main()
