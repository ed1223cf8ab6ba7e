"""`klmodels selftest`: whether a device gives the CPU's answers."""

from typing import Annotated

import typer

from ..render import terminal
from ..render.blocks import Bullets, Lead, Section, Table
from ..render.progress import progress
from .options import flag

_HEADER = ["path", "check", "difference", "allowed", "CPU (s)", "device (s)"]


def selftest(
    device: Annotated[str, flag("The device to check.", "auto|cpu|gpu")] = "auto",
    replicates: Annotated[int, flag("Replicates of each resampled path.", "N", min=100)] = 20_000,
) -> None:
    """Check a GPU against the CPU, and exit 1 if they differ.

    Prints timings and versions for a bug report. Without a GPU, its schedule is run on the CPU.
    """
    from validation.selftest import check_devices

    with progress() as report:
        found = check_devices(device, replicates, progress=report)
    rows = [
        [
            check.name,
            "ok" if check.agrees else "FAILED",
            f"{check.difference:.1e}",
            f"{check.allowed:g}",
            *(", ".join(f"{s:.2f}" for s in check.seconds[k : k + 2]) for k in (0, 2)),
        ]
        for check in found.checks
    ]
    caption = (
        "Differences are in widths of the 68% interval. Each pair of times is a first run, which "
        "compiles, and a second."
    )
    failed = [check for check in found.checks if not check.agrees]
    where = "on the GPU" if found.on_gpu else "with the GPU's schedule on the CPU; no GPU was used"
    verdict = f"{len(rows) - len(failed)} of {len(rows)} paths give the CPU's answers {where}."
    faults = Bullets([f"{check.name}: {check.fault}" for check in failed if check.fault])
    terminal.show(
        [
            Section("Versions", [Table(["of", "version"], found.environment.items())]),
            Section("Paths", [Table(_HEADER, rows, caption), faults]),
            Section("Verdict", [Lead(verdict)]),
        ]
    )
    if failed:
        raise typer.Exit(1)
