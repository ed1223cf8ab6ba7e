"""A user's own generator of errors, in a form that travels to workers and can be recognised."""

import hashlib
import inspect
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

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
            source = (folder / file).read_text(encoding="utf-8-sig")
            names = _namespace(file, source)
        except Exception as error:
            raise InputError(f"cannot load the generator file {file}: {error}") from error
        check_choice(f"function in {file}:", function, [k for k in names if callable(names[k])])
        return cls(file, function, source)

    def __call__(self, *arguments: Any) -> Any:
        return _namespace(self.file, self.source)[self.function](*arguments)


@cache
def _namespace(file: str, source: str) -> dict[str, Any]:
    names: dict[str, Any] = {"__name__": Path(file).stem}
    exec(compile(source, file, "exec"), names)
    return names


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
