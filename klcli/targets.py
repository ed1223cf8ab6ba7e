"""Where a command writes: checked before the work, and written after it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from klmodels import figures
from klmodels.errors import InputError, check_choice
from klmodels.files import check_writable, make_folder, write_text

from .render import formats, terminal
from .render.blocks import Section, pictures, warnings

_SUFFIXES = {".json": "json", ".csv": "csv", ".tex": "latex"}
# What a user may hope to get by naming a file so, though no text format is of that kind.
_NOT_TEXT = (".html", ".htm", ".pdf", ".xlsx", ".xls", ".ods", ".docx", ".png", ".svg")


def input_files(data: str | None, reading: Mapping[str, Any]) -> list[str]:
    """The files that a command reads, and so must not write."""
    others = (reading.get(name) for name in ("correlation", "component_correlations", "schema"))
    return [name for name in ("/dev/stdin" if data == "-" else data, *others) if name]


@dataclass(frozen=True)
class Targets:
    """The files and folders that were asked for, each by its flag. No input is ever written.

    `figure` gets the first picture. `out` gets the files of these `names`: each holds the format of
    its suffix or, if that is .png, the picture of its name.
    """

    inputs: Sequence[str | Path] = ()
    chosen_format: str | None = None
    output: Path | None = None
    report: Path | None = None
    figures: Path | None = None
    figure_format: str = "png"
    netcdf: Path | None = None
    verbose: bool = False
    figure: Path | None = None
    out: Path | None = None
    names: Sequence[str] = ()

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
        if self.figure:
            check_choice("figure format", self.figure.suffix[1:].lower(), figures.style.FORMATS)
        taken: dict[Path, str] = {}
        for flag in ("output", "report", "netcdf", "figure", "figures"):
            if (path := getattr(self, flag)) and taken.setdefault(path.resolve(), flag) != flag:
                raise InputError(f"--{taken[path.resolve()]} and --{flag} both name {path}")
        for folder in filter(None, (self.out, self.figures)):
            make_folder(folder)
        files = (self.output, self.report, self.netcdf, self.figure, *self._in_out())
        for path in filter(None, files):
            check_writable(path, self.inputs)

    def write(self, sections: Sequence[Section], posterior: Any = None) -> None:
        """Write the files, then print the results, so that a closed pipe costs no file.

        `posterior` is the `Result` that goes to `netcdf`.
        """
        texts = {self.output: self.format, self.report: "html"}
        for path in self._in_out():
            if path.suffix == ".png":
                figures.save(pictures(sections)[path.stem].figure, path)
            else:
                texts[path] = (_SUFFIXES | {".txt": "table", ".html": "html"})[path.suffix]
        written = [str(path) for path in (self.output, self.report, self.figure) if path]
        if self.out:
            written.append(f"{', '.join(self.names)} in {self.out}")
        if self.figure:
            figures.save(next(iter(pictures(sections).values())).figure, self.figure)
        if self.figures:
            written.append(self._write_figures(sections, self.figures))
        for target, text_format in texts.items():
            if target:
                write_text(target, formats.as_text(sections, text_format, verbose=self.verbose))
        if self.netcdf and posterior:
            written.append(_write_netcdf(posterior, self.netcdf))
        as_table = not self.output and self.format == "table"
        if as_table:
            terminal.show(sections, verbose=self.verbose)
        elif not self.output:
            print(formats.as_text(sections, self.format, verbose=self.verbose), end="")
        # The table lists the warnings itself, and one screen need not show them twice.
        if not (as_table and terminal.streams_are_joined()):
            terminal.warn(*warnings(sections))
        terminal.warn(*self._misnamed())
        for name in written:
            terminal.note(f"wrote {name}")

    def _in_out(self) -> list[Path]:
        return [self.out / name for name in self.names] if self.out else []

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
        named = pictures(sections)
        for name, picture in named.items():
            path = folder / f"{name}.{self.figure_format}"
            check_writable(path, self.inputs)
            figures.save(picture.figure, path)
        return f"{len(named)} figures in {folder}"


def _write_netcdf(result: Any, path: Path) -> str:
    if not hasattr(result.artifact, "to_netcdf"):
        why = f", as {result.reason}" if result.reason else ""
        raise InputError(f"cannot write {path}: {result.method} has no draws{why}")
    result.artifact.to_netcdf(path)
    return f"{path}, the posterior of {result.method}"
