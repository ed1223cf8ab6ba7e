"""What a study runs: read from TOML or a mapping, checked, and expanded from grids."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cache
from itertools import product
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from klmodels.errors import InputError, check_choice, check_count, check_level, unknown
from klmodels.tables.measurements import Measurements

from ..methods.interface import Method
from ..methods.plugins import Plugin, active, registered_briefly
from ..methods.registry import flattened, resolve
from ..methods.settings import Settings
from .generators import FileGenerator
from .scenario import PATTERNS, Scenario, is_source

_CHUNK_DATASETS = 250
# These say where a study runs and change none of its results.
_PLACEMENT = ("device", "schedule", "threads")
_SETTINGS = [field.name for field in fields(Settings) if field.name != "level"]
_KEYS = ("datasets", "levels", "methods", "chunk", "title", "plugins", "scenario", *_SETTINGS)
_ALIASES = {"sizes": "size", "n": "size"}


@dataclass(frozen=True, eq=False)
class Specification:
    """A study. `chunk` is the most data sets in one unit of work.

    `plugins` are the files that its methods come from. `requested` is how the methods were named,
    with sets such as "default" not expanded. `file` is the TOML file, if there is one.
    """

    scenarios: tuple[Scenario, ...]
    methods: tuple[Method, ...]
    datasets: int = 2000
    levels: tuple[float, ...] = (0.6827, 0.95)
    settings: Settings = Settings(replicates=1000, seed=1, rng="jax")  # noqa: RUF009
    chunk: int = _CHUNK_DATASETS
    title: str = "Simulation study"
    plugins: tuple[Plugin, ...] = ()
    requested: tuple[str, ...] = ()
    file: str = ""

    def __post_init__(self) -> None:
        check_count("datasets", self.datasets, 2, 100_000_000)
        check_count("chunk", self.chunk, 1, 1_000_000)
        if not self.levels:
            raise InputError("levels is empty")
        for level in self.levels:
            check_level(level)
        if not self.scenarios:
            raise InputError("there is no [[scenario]]")
        names = [scenario.name for scenario in self.scenarios]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"two scenarios are named '{name}'")

    def keeping(self, names: Sequence[str]) -> Specification:
        """The same study with only the methods in `names`, in that order."""
        by_name = {method.name: method for method in self.methods}
        return replace(self, methods=tuple(by_name[name] for name in names))

    def describe(self) -> dict[str, Any]:
        """Everything that the results depend on, in JSON's types."""
        settings = asdict(self.settings)
        return {
            "datasets": self.datasets,
            "levels": list(self.levels),
            "methods": [method.name for method in self.methods],
            "chunk": self.chunk,
            "settings": {name: settings[name] for name in _SETTINGS if name not in _PLACEMENT},
            "scenarios": [scenario.describe() for scenario in self.scenarios],
        }


def specification(source: str | Path | Mapping[str, Any] | Specification) -> Specification:
    """A study from a TOML file, or from a mapping with the same keys.

    >>> study = specification({"methods": "mean/t", "scenario": {"name": "a", "sizes": [5, 10]}})
    >>> [scenario.name for scenario in study.scenarios]
    ['a [n=5]', 'a [n=10]']
    """
    if isinstance(source, Specification):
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


def _parse(document: Mapping[str, Any], folder: Path) -> Specification:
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
    options = {name: document[name] for name in _SETTINGS if name in document}
    return Specification(
        tuple(scenarios),
        chosen,
        document.get("datasets", Specification.datasets),
        tuple(_listed(document.get("levels", Specification.levels))),
        Settings.of(Specification.settings, **options),
        document.get("chunk", Specification.chunk),
        str(document.get("title", Specification.title)),
        tuple(plugins),
        tuple(str(getattr(each, "name", each)).strip().lower() for each in requested),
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
    axes = _axes(entry)
    own_axes = {key: _options(f"the parameter {key}", given) for key, given in parameters.items()}
    load = cache(FileGenerator.load)  # once for the whole grid
    for (chosen, varied), (own, own_varied) in product(_points(axes), _points(own_axes)):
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


def _options(what: str, given: Any) -> list[Any]:
    if not (options := _listed(given)):
        raise InputError(f"{what} is empty")
    return options


def _axes(entry: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The options for each field of `Scenario` that the entry sets, but for the name."""
    known = [field.name for field in fields(Scenario)]
    axes: dict[str, list[Any]] = {}
    for key, given in entry.items():
        check_choice("key", key, [*known, *_ALIASES, "reading"])
        options = _options(key, given)
        if _ALIASES.get(key, key) in axes:
            raise InputError("give the sizes once")
        if key == "uncertainties" and all(isinstance(option, Number) for option in options):
            options = [given]  # a list of numbers is one table, not a grid
        axes[_ALIASES.get(key, key)] = options
    axes.pop("name", None)
    return axes


def _points(axes: Mapping[str, Sequence[Any]]) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Each combination of the options, with the labels of those that vary."""
    for combination in product(*axes.values()):
        chosen = dict(zip(axes, combination, strict=True))
        yield chosen, [_label(key, chosen[key]) for key in axes if len(axes[key]) > 1]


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
