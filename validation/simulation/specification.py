"""What a study runs: read from TOML or a mapping, checked, and expanded from grids."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import cache
from itertools import product
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from klmodels.errors import InputError, check_choice, unknown
from klmodels.tables.measurements import Measurements

from ..methods.plugins import Plugin, active, registered_briefly
from ..methods.registry import flattened, resolve
from ..methods.settings import Settings
from .generators import FileGenerator
from .running import SETTINGS, StudyJob
from .scenario import PATTERNS, Scenario, is_source

_KEYS = ("datasets", "levels", "methods", "chunk", "title", "plugins", "scenario", *SETTINGS)
_ALIASES = {"sizes": "size", "n": "size"}
Spec = str | Path | Mapping[str, Any] | StudyJob


def specification(source: Spec) -> StudyJob:
    """A study from a TOML file, or from a mapping with the same keys.

    >>> study = specification({"methods": "mean/t", "scenario": {"name": "a", "sizes": [5, 10]}})
    >>> [scenario.name for scenario in study.scenarios]
    ['a [n=5]', 'a [n=10]']
    """
    if isinstance(source, StudyJob):
        return source
    if isinstance(source, Mapping):
        return _parse(source, Path())
    path = Path(source)
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        return replace(_parse(document, path.parent), file=str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _parse(document: Mapping[str, Any], folder: Path) -> StudyJob:
    for key in document:
        check_choice("key", key, _KEYS)
    scenarios: list[Scenario] = []
    for number, entry in enumerate(_listed(document.get("scenario", [])), 1):
        if isinstance(entry, Scenario):
            scenarios.append(entry)
            continue
        if not isinstance(entry, Mapping):
            raise InputError("each scenario is a table under [[scenario]]")
        name = str(entry.get("name", f"scenario {number}"))
        try:
            scenarios += _grid(name, entry, folder)
        except InputError as error:
            raise InputError(f"scenario '{name}': {error}") from error
    methods = document.get("methods", "default")
    requested = flattened(methods)
    listed = [_plugin(file, folder) for file in _listed(document.get("plugins", []))]
    with registered_briefly(listed):
        chosen = resolve(requested)
        # A plugin of the command line belongs to the study only if one of its methods runs.
        sources = {plugin.source for plugin in listed}
        plugins = [
            p for p in active() if p.source in sources or any(m in chosen for m in p.methods)
        ]
    options = {name: document[name] for name in SETTINGS if name in document}
    return StudyJob(
        tuple(scenarios),
        chosen,
        levels=tuple(_listed(document.get("levels", StudyJob.levels))),
        settings=Settings.of(StudyJob.settings, **options),
        title=str(document.get("title", StudyJob.title)),
        plugins=tuple(plugins),
        requested=tuple(str(getattr(each, "name", each)).strip().lower() for each in requested),
        **{name: document[name] for name in ("datasets", "chunk") if name in document},
    )


def _plugin(file: object, folder: Path) -> Plugin:
    if not isinstance(file, str | Path):
        raise InputError(f'plugins lists files, as in plugins = ["model.py"]; got {file!r}')
    return Plugin.read(file, folder)


def _grid(name: str, entry: Mapping[str, Any], folder: Path) -> Iterator[Scenario]:
    """One scenario for each combination of the entry's lists."""
    entry = dict(entry)
    reading, parameters = entry.pop("reading", {}), entry.pop("parameters", {})
    if not isinstance(parameters, Mapping):
        raise InputError("parameters is a table, as in parameters = { nu = [1, 5] }")
    load = cache(FileGenerator.load)  # once for the whole grid
    grid = product(_points(_axes(entry)), _points(parameters, "the parameter "))
    for (chosen, varied), (own, own_varied) in grid:
        chosen, varied = chosen | {"parameters": own}, varied + own_varied
        source = chosen.get("uncertainties")
        if is_source(source):
            chosen["uncertainties"] = _read(source, folder, reading)
        elif reading:
            raise InputError("reading needs uncertainties that come from a file")
        table = chosen.get("uncertainties")
        if isinstance(table, Measurements) and table.uncertainties is not None:
            chosen.setdefault("truth", float(np.median(table.consensus.values)))
        if "generator" in chosen and not callable(chosen["generator"]):
            chosen["generator"] = load(str(chosen["generator"]), folder)
        yield Scenario(f"{name} [{', '.join(varied)}]" if varied else name, **chosen)


def _axes(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The option or options for each field of `Scenario` that the entry sets, but for the name."""
    known = [*(field.name for field in fields(Scenario)), *_ALIASES, "reading"]
    for key in entry:
        check_choice("key", key, known)
    axes = {_ALIASES.get(key, key): given for key, given in entry.items()}
    if len(axes) < len(entry):
        raise InputError("give the sizes once")
    axes.pop("name", None)
    quoted = _listed(axes.get("uncertainties", []))
    if quoted and all(isinstance(each, Number) for each in quoted):
        # A list of numbers is one table, not a grid.
        axes["uncertainties"] = [axes["uncertainties"]]
    return axes


def _points(axes: Mapping[str, Any], what: str = "") -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Each combination of the options, with the labels of those that vary."""
    options = {key: _listed(given) for key, given in axes.items()}
    for key, listed in options.items():
        if not listed:
            raise InputError(f"{what}{key} is empty")
    for combination in product(*options.values()):
        chosen = dict(zip(options, combination, strict=True))
        yield chosen, [_label(key, chosen[key]) for key in options if len(options[key]) > 1]


def _label(key: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    shown = f"{value:.12g}" if isinstance(value, float) else getattr(value, "__name__", value)
    return f"{'n' if key == 'size' else key}={shown}"


def _read(source: Any, folder: Path, reading: object) -> Measurements:
    """A table, with the options of `klmodels.read`. Files are found beside the specification."""
    from klmodels import read

    if not isinstance(reading, Mapping):
        raise InputError("reading is a table, as in reading = { coverage_factor = 2 }")
    options = dict(reading)
    for name in ("correlation", "component_correlations"):
        if isinstance(options.get(name), str):
            options[name] = folder / options[name]
    if not isinstance(source, str | Path) or str(source).startswith(("example:", "pdg:")):
        return read(source, **options)
    if not (folder / source).exists() and not Path(source).suffix:
        raise unknown("uncertainty pattern", source, PATTERNS)
    return read(folder / source, **options)
