"""Where `combine` writes: checked before the work, and written after it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from klmodels.errors import InputError
from klmodels.files import check_writable, make_folder, write_text

from .render import formats, page, terminal
from .render.blocks import Section, pictures

if TYPE_CHECKING:
    from validation import Result

_SUFFIXES = {".json": "json", ".csv": "csv", ".tex": "latex"}
# What a user may hope to get by naming a file so, though no text format is of that kind.
_NOT_TEXT = (".html", ".htm", ".pdf", ".xlsx", ".xls", ".ods", ".docx", ".png", ".svg")


def input_files(data: str | None, reading: Mapping[str, Any]) -> list[str]:
    """The files that a command reads, and so must not write."""
    others = (reading.get(name) for name in ("correlation", "component_correlations", "schema"))
    return [name for name in ("/dev/stdin" if data == "-" else data, *others) if name]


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
    verbose: bool = False

    @property
    def format(self) -> str:
        """That of --format; failing that, of the suffix of --output."""
        suffix = "" if self.output is None else self.output.suffix.lower()
        return self.chosen_format or _SUFFIXES.get(suffix, "table")

    def check_room(self, *, further_tables: bool, audit: bool) -> None:
        """Refuse to compute `further_tables` or an `audit` that no target would show."""
        hidden = {"csv": further_tables, "latex": audit}.get(self.format, False)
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

    def write(
        self,
        sections: Sequence[Section],
        warnings: Sequence[str],
        posterior: Result | None = None,
        *,
        title: str,
        subtitle: str,
    ) -> None:
        """Write the files, then print the results, so that a closed pipe costs no file."""
        written = []
        if self.figures is not None:
            written.append(self._write_figures(sections, self.figures))
        if self.report is not None:
            page.write_page(self.report, title, sections, subtitle=subtitle)
            written.append(str(self.report))
        if self.netcdf is not None and posterior is not None:
            written.append(_write_netcdf(posterior, self.netcdf))
        if self.output is None:
            formats.show(sections, self.format, warnings, verbose=self.verbose)
        else:
            write_text(self.output, formats.as_text(sections, self.format, verbose=self.verbose))
            written.insert(0, str(self.output))
            terminal.warn(*warnings)
        terminal.warn(*self._misnamed())
        for name in written:
            terminal.note(f"wrote {name}")

    def _misnamed(self) -> list[str]:
        """A warning for each file whose suffix promises what it does not hold."""
        found = []
        if self.output is not None and self.output.suffix.lower() in _NOT_TEXT:
            found.append(
                f"{self.output} holds plain text in the format '{self.format}'; "
                "--report writes a page, and --figures the pictures"
            )
        if self.report is not None and self.report.suffix.lower() not in ("", ".html", ".htm"):
            found.append(f"{self.report} is an HTML page; a browser can print it as a PDF")
        return found

    def _write_figures(self, sections: Sequence[Section], folder: Path) -> str:
        from klmodels.figures import save

        named = pictures(sections)
        for name, picture in named.items():
            path = folder / f"{name}.{self.figure_format}"
            check_writable(path, self.inputs)
            save(picture.figure, path)
        return f"{len(named)} figures in {folder}"


def _write_netcdf(result: Result, path: Path) -> str:
    if not hasattr(result.artifact, "to_netcdf"):
        why = f", as {result.reason}" if result.reason else ""
        raise InputError(f"cannot write {path}: {result.method} has no draws{why}")
    result.artifact.to_netcdf(path)
    return f"{path}, the posterior of {result.method}"
