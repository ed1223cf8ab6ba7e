"""Where `combine` writes: checked before the work, and written after it."""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from klmodels.errors import InputError
from klmodels.files import check_writable, make_folder, write_text

from . import formats, terminal
from .extras import Findings

_SUFFIXES = {".json": "json", ".csv": "csv", ".tex": "latex"}


@dataclass(frozen=True)
class Targets:
    """The files and the folder that were asked for. None of `inputs` is ever written."""

    inputs: Sequence[str | Path]
    chosen_format: str | None = None
    output: Path | None = None
    report: Path | None = None
    figures: Path | None = None
    figure_format: str = "png"
    netcdf: Path | None = None

    @property
    def format(self) -> str:
        """That of --format; failing that, of the suffix of --output."""
        suffix = "" if self.output is None else self.output.suffix.lower()
        return self.chosen_format or _SUFFIXES.get(suffix, "table")

    def check_room(self, *, tables: bool, audit: bool) -> None:
        """Refuse to compute further `tables` or an `audit` that no target would show."""
        hidden = {"csv": tables or audit, "latex": audit}.get(self.format, False)
        if hidden and self.report is None:
            raise InputError(
                f"{self.format} output has no place for all the tables that were asked for; "
                "add --report FILE.html, or choose --format json or table"
            )

    def check(self) -> None:
        """Refuse a target that cannot be written, that is an input, or that is named twice."""
        flags = {"--output": self.output, "--report": self.report, "--netcdf": self.netcdf}
        taken: dict[Path, str] = {}
        for flag, path in (flags | {"--figures": self.figures}).items():
            if path is not None and taken.setdefault(path.resolve(), flag) != flag:
                raise InputError(f"{taken[path.resolve()]} and {flag} both name {path}")
        if self.figures is not None:
            make_folder(self.figures)
        for path in filter(None, flags.values()):
            check_writable(path, self.inputs)

    def write(self, findings: Findings) -> None:
        """Write the files, then print the results, so that a closed pipe costs no file."""
        written = self._write_drawings(findings)
        if self.netcdf is not None:
            written += _write_netcdf(findings, self.netcdf)
        if self.output is not None:
            write_text(self.output, self._text(findings))
            written.insert(0, str(self.output))
        elif self.format == "table":
            formats.write_table(findings, sys.stdout)
        else:
            sys.stdout.write(self._text(findings))
        terminal.warn(*findings.comparison.all_warnings)
        for name in written:
            terminal.note(f"wrote {name}")

    def _text(self, findings: Findings) -> str:
        writers = {"json": formats.as_json, "csv": formats.as_csv, "latex": formats.as_latex}
        if self.format in writers:
            return writers[self.format](findings)
        text = io.StringIO()
        formats.write_table(findings, text, complete=True)
        return text.getvalue()

    def _write_drawings(self, findings: Findings) -> list[str]:
        if self.report is None and self.figures is None:
            return []
        from klmodels.figures import save
        from validation.figures import comparison_plates

        from .report import write_report

        plates, written = comparison_plates(findings.comparison), []
        if self.figures is not None:
            drawings = {plate.name: plate.figure for plate in plates}
            if findings.audit is not None:
                from . import audit_view

                drawings["audit"] = audit_view.figure(findings.audit)
            for name, figure in drawings.items():
                path = self.figures / f"{name}.{self.figure_format}"
                check_writable(path, self.inputs)
                save(figure, path)
            written.append(f"{len(drawings)} figures in {self.figures}")
        if self.report is not None:
            write_report(self.report, findings, plates)
            written.append(str(self.report))
        return written


def _write_netcdf(findings: Findings, path: Path) -> list[str]:
    result = next(r for r in findings.comparison if r.method.endswith("/nuts"))
    if result.artifact is None:
        raise InputError(
            f"cannot write {path}: {result.method} has no draws, as {result.details['reason']}"
        )
    result.artifact.to_netcdf(path)
    return [str(path)]
