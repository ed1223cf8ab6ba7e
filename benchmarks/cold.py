"""Whole processes, as a user meets them, in multiples of `python -c "import jax, pandas"`.

Run as a script, it combines 200 tables of different sizes in this one process.
"""

import csv
import functools
import io
import json
import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from report import Report, Run, run

EARLIER_ROWS, UNSEEN_ROWS = (3, 9, 21, 48), (7, 17, 33)
QUANTITIES, MANY_METHODS = 2000, "weighted/internal,dl/wald,reml/wald"
SIZES = range(3, 203)
# The default audit, with an empty cache, should take at most this many times the imports.
AUDIT_TARGET = 14

METAFOR_ONE = """
suppressMessages(library(metafor)); d <- read.csv(commandArgs(TRUE))
print(rma(value, sei = uncertainty, data = d, method = "REML"))
"""
METAFOR_MANY = """
suppressMessages(library(metafor)); d <- read.csv(commandArgs(TRUE))
for (q in split(d, factor(d$quantity, unique(d$quantity)))) for (m in c("EE", "DL", "REML")) {
  fit <- try(rma(value, sei = uncertainty, data = q, method = m), silent = TRUE)
  if (m == "DL") cat(format(coef(fit), digits = 12), "\\n")
}
"""


def made_up(rows: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Values near 100 that scatter more than their uncertainties, which span a decade."""
    rng = np.random.default_rng([rows, seed])
    errors = 10 ** rng.uniform(-0.5, 0.5, rows)
    return np.round(100 + rng.normal(0, np.hypot(errors, 1)), 3), np.round(errors, 3)


def _table(folder: Path, rows: int) -> Path:
    path = folder / f"{rows}-rows.csv"
    lines = (f"{value},{error}" for value, error in zip(*made_up(rows, 0), strict=True))
    path.write_text("\n".join(["value,uncertainty", *lines, ""]))
    return path


def _median(runs: Iterable[Run]) -> Run:
    *figures, printed = zip(*runs, strict=True)
    return Run(*map(statistics.median, figures), printed[-1])


@functools.cache
def imports() -> Run:
    """The yardstick: the median of five runs, after one that fills the file cache."""
    return _median([_import() for _ in range(6)][1:])


def _import() -> Run:
    return run([sys.executable, "-c", "import jax, pandas"])


def _klmodels(cache: Path, *arguments: Any) -> Run:
    print("klmodels", *arguments, file=sys.stderr)
    command = [sys.executable, "-m", "klcli", *arguments]
    return run(command, {"KLMODELS_CACHE_DIR": cache}, stderr=subprocess.DEVNULL)


@functools.cache
def _has_metafor() -> bool:
    probe = ["Rscript", "-e", "library(metafor)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def _metafor(report: Report, code: str, table: Path) -> Iterator[Run]:
    """A whole R process, or none without R and metafor."""
    if not _has_metafor():
        print("R with metafor is not installed, so it is left out", file=sys.stderr)
        return
    (report.scratch / "peer.R").write_text(code)
    yield run(["Rscript", report.scratch / "peer.R", table])


def _start(report: Report) -> None:
    report.table("Whole process", "Seconds", "Times the imports", "CPU seconds", "Peak (MB)")
    found = imports()
    report.row('`python -c "import jax, pandas"`', found.seconds, 1, found.cpu_seconds, found.peak)


def _time(report: Report, what: str, runs: Iterable[Run], most: float | None = None) -> Run | None:
    """Show the median of `runs`, which start only as they are asked for.

    A shared machine's speed drifts by a third within minutes, so each run is held against the
    imports just before and after it.
    """
    found, multiples, before = [], [], _import()
    for each in runs:
        after = _import()
        found.append(each)
        multiples.append(2 * each.seconds / (before.seconds + after.seconds))
        before = after
    if not found:
        return None
    typical, multiple = _median(found), statistics.median(multiples)
    report.row(what, typical.seconds, multiple, typical.cpu_seconds, typical.peak)
    if most is not None:
        report.target(f"{what}, times the imports", multiple, most=most)
    return typical


def one_table(report: Report) -> None:
    """`klmodels combine` with its default methods."""
    _start(report)
    folder, cache = report.scratch, report.scratch / "cache"
    for rows in EARLIER_ROWS:
        _klmodels(cache, "combine", _table(folder, rows))
    unseen = (_klmodels(cache, "combine", _table(folder, rows)) for rows in UNSEEN_ROWS)
    _time(report, "`combine`, a size never seen", unseen, 1.6)
    neutron = ("combine", "example:neutron")
    empty = (_klmodels(folder / f"empty-{k}", *neutron) for k in range(3))
    _time(report, "`combine`, an empty cache", empty, 3)
    pages = (_klmodels(cache, *neutron, "--report", folder / "report.html") for _ in range(4))
    next(pages)
    _time(report, "`combine --report`", pages, 2.5)
    _time(report, "R's metafor, one REML fit", _metafor(report, METAFOR_ONE, _table(folder, 7)))


def many_quantities(report: Report) -> None:
    """`klmodels combine --by`, against a loop over metafor's `rma`."""
    _start(report)
    path = report.scratch / "quantities.csv"
    lines = [
        f"Q{number},{value},{error}"
        for number in range(QUANTITIES)
        for value, error in zip(*made_up(2 + number % 12, number), strict=True)
    ]
    path.write_text("\n".join(["quantity,value,uncertainty", *lines, ""]))
    options = ("--by", "quantity", "--methods", MANY_METHODS, "--format", "csv")
    runs = (_klmodels(report.scratch / f"{k}", "combine", path, *options) for k in range(3))
    ours = _time(report, f"`combine --by`, {QUANTITIES:,} quantities", runs, 3)
    theirs = _time(report, "A loop over metafor's `rma`", _metafor(report, METAFOR_MANY, path))
    rows = csv.DictReader(io.StringIO(ours.printed))
    estimates = [float(row["estimate"]) for row in rows if row["method"] == "dl/wald"]
    report.agree("the number of quantities", len(estimates) == QUANTITIES)
    if theirs is not None:
        expected = list(map(float, theirs.printed.split()))
        report.agree("DL by metafor", np.allclose(estimates, expected, rtol=1e-9))


def many_sizes(report: Report) -> None:
    """A loop over `validation.compare`, with no cache."""
    _start(report)
    runs = map(run, [[sys.executable, __file__]])
    found = _time(report, f"`compare` on {len(SIZES)} sizes, 1,000 replicates", runs, 40)
    report.target(f"GB for {len(SIZES)} sizes", found.peak / 1024, most=1.5)
    report.agree("a headline for every size", json.loads(found.printed)["answered"] == len(SIZES))


def audit(report: Report) -> None:
    """The default audit, with an empty cache."""
    _start(report)
    runs = (_klmodels(report.scratch / f"{k}", "audit", "example:neutron") for k in range(3))
    _time(report, "`audit example:neutron`", runs, AUDIT_TARGET)


def _loop_over_sizes() -> None:
    import klmodels
    import validation

    tables = (klmodels.Measurements(*made_up(rows, 0)) for rows in SIZES)
    headlines = (validation.compare(table, replicates=1000).headline for table in tables)
    print(json.dumps({"answered": sum(headline is not None for headline in headlines)}))


if __name__ == "__main__":
    _loop_over_sizes()
