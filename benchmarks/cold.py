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
from collections.abc import Iterable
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
    return _median([run([sys.executable, "-c", "import jax, pandas"]) for _ in range(6)][1:])


def _klmodels(cache: Path, *arguments: Any) -> Run:
    print("klmodels", *arguments, file=sys.stderr)
    command = [sys.executable, "-m", "klcli", *arguments]
    return run(command, {"KLMODELS_CACHE_DIR": cache}, stderr=subprocess.DEVNULL)


def _metafor(report: Report, code: str, table: Path) -> Run | None:
    """A whole R process, or None without R and metafor."""
    probe = ["Rscript", "-e", "library(metafor)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print("R with metafor is not installed, so it is left out", file=sys.stderr)
        return None
    (report.scratch / "peer.R").write_text(code)
    return run(["Rscript", report.scratch / "peer.R", table])


def _start(report: Report) -> None:
    report.table("Whole process", "Seconds", "Times the imports", "CPU seconds", "Peak (MB)")
    _show(report, '`python -c "import jax, pandas"`', imports())


def _show(report: Report, what: str, found: Run | None, most: float | None = None) -> None:
    if found is not None:
        multiple = found.seconds / imports().seconds
        report.row(what, found.seconds, multiple, found.cpu_seconds, found.peak)
        if most is not None:
            report.target(f"{what}, times the imports", multiple, most=most)


def one_table(report: Report) -> None:
    """`klmodels combine` with its default methods."""
    _start(report)
    folder, cache = report.scratch, report.scratch / "cache"
    for rows in EARLIER_ROWS:
        _klmodels(cache, "combine", _table(folder, rows))
    unseen = _median(_klmodels(cache, "combine", _table(folder, rows)) for rows in UNSEEN_ROWS)
    _show(report, "`combine`, a size never seen", unseen, 1.6)
    neutron = ("combine", "example:neutron")
    empty = _median(_klmodels(folder / f"empty-{k}", *neutron) for k in range(3))
    _show(report, "`combine`, an empty cache", empty, 3)
    pages = [_klmodels(cache, *neutron, "--report", folder / "report.html") for _ in range(4)]
    _show(report, "`combine --report`", _median(pages[1:]), 2.5)
    _show(report, "R's metafor, one REML fit", _metafor(report, METAFOR_ONE, _table(folder, 7)))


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
    ours = _median(_klmodels(report.scratch / f"{k}", "combine", path, *options) for k in range(3))
    _show(report, f"`combine --by`, {QUANTITIES:,} quantities", ours, 3)
    theirs = _metafor(report, METAFOR_MANY, path)
    _show(report, "A loop over metafor's `rma`", theirs)
    rows = csv.DictReader(io.StringIO(ours.printed))
    estimates = [float(row["estimate"]) for row in rows if row["method"] == "dl/wald"]
    report.agree("the number of quantities", len(estimates) == QUANTITIES)
    if theirs is not None:
        expected = list(map(float, theirs.printed.split()))
        report.agree("DL by metafor", np.allclose(estimates, expected, rtol=1e-9))


def many_sizes(report: Report) -> None:
    """A loop over `validation.compare`, with no cache."""
    _start(report)
    found = run([sys.executable, __file__])
    _show(report, f"`compare` on {len(SIZES)} sizes, 1,000 replicates", found, 40)
    report.target(f"GB for {len(SIZES)} sizes", found.peak / 1024, most=1.5)
    report.agree("a headline for every size", json.loads(found.printed)["answered"] == len(SIZES))


def audit(report: Report) -> None:
    """The default audit, with an empty cache."""
    _start(report)
    found = _klmodels(report.scratch / "cache", "audit", "example:neutron")
    _show(report, "`audit example:neutron`", found, AUDIT_TARGET)


def _loop_over_sizes() -> None:
    import klmodels
    import validation

    tables = (klmodels.Measurements(*made_up(rows, 0)) for rows in SIZES)
    headlines = (validation.compare(table, replicates=1000).headline for table in tables)
    print(json.dumps({"answered": sum(headline is not None for headline in headlines)}))


if __name__ == "__main__":
    _loop_over_sizes()
