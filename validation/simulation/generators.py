"""A user's own generator of errors, in a form that travels to workers and can be recognised."""

import hashlib
import inspect
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from klmodels.errors import InputError, check_choice


@dataclass(frozen=True)
class FileGenerator:
    """A function in a Python file. It holds the source, so workers need not see the file."""

    file: str
    function: str
    source: str

    @classmethod
    def load(cls, reference: object, folder: Path) -> "FileGenerator":
        """Read "file.py:function", relative to `folder`. This runs the file."""
        file, _, function = str(reference).rpartition(":")
        if not file.endswith(".py"):
            raise InputError(f"a generator is named as 'file.py:function'; got '{reference}'")
        try:
            loaded = cls(file, function, (folder / file).read_text(encoding="utf-8-sig"))
            names = loaded.namespace
        except Exception as error:
            raise InputError(f"cannot load the generator file {file}: {error}") from error
        check_choice(f"function in {file}:", function, [k for k in names if callable(names[k])])
        return loaded

    def __reduce__(self) -> tuple[type, tuple[str, str, str]]:
        return FileGenerator, (self.file, self.function, self.source)

    @cached_property
    def namespace(self) -> dict[str, Any]:
        """The file's names. It runs once for each load, since data that it reads may change."""
        names: dict[str, Any] = {"__name__": Path(self.file).stem}
        exec(compile(self.source, self.file, "exec"), names)
        return names

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.namespace[self.function](*arguments, **named)


def argument_names(generator: Any) -> set[str]:
    """The names in a generator's signature."""
    if isinstance(generator, FileGenerator):
        generator = generator.namespace[generator.function]
    try:
        return set(inspect.signature(generator).parameters)
    except (TypeError, ValueError):
        return set()


def in_json(parameter: Any) -> Any:
    """A generator's parameter for the manifest. Of an object only the kind is kept."""
    if isinstance(parameter, np.ndarray | np.generic):
        parameter = parameter.tolist()
    if isinstance(parameter, list | tuple):
        return [in_json(item) for item in parameter]
    if isinstance(parameter, float) and not np.isfinite(parameter):
        return str(parameter)
    plain = parameter is None or isinstance(parameter, str | int | float)
    return parameter if plain else type(parameter).__qualname__


def identity(generator: Any) -> str:
    """A name and a hash of the source, by which a study's folder notices a changed generator."""
    if isinstance(generator, FileGenerator):
        name, source = generator.function, generator.source
    else:
        name = getattr(generator, "__qualname__", type(generator).__qualname__)
        try:
            source = inspect.getsource(generator)
        except (OSError, TypeError):
            source = ""
    return f"{name} (sha256 {hashlib.sha256(source.encode()).hexdigest()[:16]})"
