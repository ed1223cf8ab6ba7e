"""The command line's own sections, as parts of the page and as files."""

import base64
import io
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import product

import validation
from klmodels.errors import InputError, check_choice
from klmodels.figures.style import FORMATS, to_bytes
from klmodels.runtime import Progress, no_progress
from validation.figures import comparison_plates

from ..render import page
from ..render.blocks import Medium, Picture, Section, pictures
from ..render.formats import as_text
from ..views import combine
from ..views.findings import Choices, Findings, investigate
from ..views.simulated import whole_audit
from .examples import MADE_UP
from .order import SETS, USUAL_DATASETS, Order
from .table import Loaded

# Matplotlib's settings and NumPyro's stack of handlers each belong to the whole process.
_DRAWING, _SAMPLING = threading.Lock(), threading.Lock()
_POLL_SECONDS = 0.1

_TEXT_FILES = {"html": "report.html", "latex": "results.tex", "csv": "results.csv"}
_TEXT_FILES |= {"json": "results.json"}


def result(loaded: Loaded, progress: Progress = no_progress) -> dict[str, object]:
    """What the terminal shows, with the forest plot, as `html`; and the `command` that shows it.

    The report's other figures would take longer to draw than the methods take to run.
    """
    findings = _findings(loaded, progress)
    shown = [
        Section(each.title, each.shown(Medium.TERMINAL), verbose=each.verbose)
        for each in combine.sections(findings)
    ]
    answer, worries, *rest = shown
    with _DRAWING:
        progress("drawing", 0, 1)
        plates = comparison_plates(findings.comparison, ["forest"])
        forest = Section("Measurements", [Picture(each.figure, each.caption) for each in plates])
        html = page.fragment([answer, worries, forest, *rest])
    return {"html": html, "command": findings.command}


def download(loaded: Loaded, kind: str, progress: Progress = no_progress) -> dict[str, str]:
    """A file's `name` and its `contents` in base64: one of `_TEXT_FILES`, or a zip of figures."""
    check_choice("download", kind, [*_TEXT_FILES, *FORMATS])
    sections, file = combine.sections(_findings(loaded, progress)), io.BytesIO()
    with _DRAWING:
        if kind in _TEXT_FILES:
            file.write(as_text(sections, kind).encode())
        else:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                for stem, picture in pictures(sections).items():
                    archive.writestr(f"{stem}.{kind}", to_bytes(picture.figure, kind))
    name = _TEXT_FILES.get(kind, f"figures-{kind}.zip")
    return {"name": name, "contents": base64.b64encode(file.getvalue()).decode()}


def audit(loaded: Loaded, progress: Progress = no_progress) -> dict[str, object]:
    """The audit as `html`, its `command`, and its `files` by name, so that none need be kept.

    Methods that sample are `skipped`: thousands of chains would take hours.
    """
    table, order = loaded.table, loaded.order
    if table.uncertainties is None:
        raise InputError("the audit needs uncertainties, and the table has none")
    chosen = order.choices.chosen()
    names = [method.name for method in chosen if not method.samples]
    skipped = [method.name for method in chosen if method.samples]
    flags = _unusual(order.choices)
    command = loaded.command(
        "audit",
        methods=",".join(names) if skipped else flags["methods"],
        level=flags["level"],
        device=flags["device"],
        datasets=None if order.datasets == USUAL_DATASETS else order.datasets,
    )
    settings = validation.Settings(
        order.choices.settings.level, device=order.choices.settings.device
    )
    found = validation.audit(table, names, settings, datasets=order.datasets, progress=progress)
    sections = whole_audit(found)
    with _DRAWING:
        html = page.fragment(sections[:-1])  # The provenance is left to the files.
        files = {f"audit.{k}": as_text(sections, k) for k in ("html", "csv", "json")}
    return {"html": html, "command": command, "files": files, "skipped": skipped}


def warm_up(device: str) -> None:
    """Import and compile what the examples need, so that the first table need not wait for it."""
    sources = ({"example": "neutron"}, {"text": next(iter(MADE_UP.values()))})
    result(Loaded(Order.of({"source": sources[0]}, device)))
    for methods, source in product(SETS, sources):
        _findings(Loaded(Order.of({"source": source, "methods": methods}, device)), no_progress)


def _findings(loaded: Loaded, progress: Progress) -> Findings:
    choices = loaded.order.choices
    command = loaded.command("combine", **_unusual(choices))
    samples = any(method.samples for method in choices.chosen())
    with _turn_to_sample(progress) if samples else nullcontext():
        return investigate(loaded.table, choices, command=command, progress=progress)


@contextmanager
def _turn_to_sample(progress: Progress) -> Iterator[None]:
    """Hold the lock. The wait reports progress, so that a request that was abandoned leaves it."""
    while not _SAMPLING.acquire(timeout=_POLL_SECONDS):
        progress("waiting for other sampling", 0, 0)
    try:
        yield
    finally:
        _SAMPLING.release()


def _unusual(choices: Choices) -> dict[str, object]:
    """The flags for `choices`, with None for each that has its default."""

    def flags(of: Choices) -> dict[str, object]:
        settings = {name: getattr(of.settings, name) for name in ("level", "replicates", "device")}
        return {"methods": of.methods, "style": of.style, "field": of.field} | settings

    usual = flags(Choices())
    return {name: None if item == usual[name] else item for name, item in flags(choices).items()}
