"""What the store and the cluster need to know of a long run: a study, or a calibration by SBC."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import pandas as pd

from ..methods.plugins import Plugin


@dataclass(frozen=True)
class Chunk:
    """A unit of work: the data sets from `first` up to `stop` in series number `index`.

    A last chunk may be computed at the `size` of the others, so that nothing compiles again for
    it. With `first=None` it is work that a series needs once, beside its data sets.
    """

    index: int
    first: int | None
    stop: int = 0
    size: int = 0

    @property
    def name(self) -> str:
        """The stem of its file."""
        return f"{self.index:04d}-" + ("population" if self.first is None else f"{self.first:09d}")


class Job(ABC):
    """Series of numbered data sets, each of which has the same results in whatever chunk it is.

    A job is pickled whole, and sent to workers with its `plugins`.
    """

    # The name of its folders' format, and the files that are made from the chunks, as globs.
    format: ClassVar[str]
    products: ClassVar[tuple[str, ...]]

    datasets: int
    plugins: tuple[Plugin, ...]
    device: str

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Everything that a data set's results depend on, in JSON's types."""

    @abstractmethod
    def chunk_sizes(self) -> Sequence[int]:
        """For each series, the most data sets in one chunk."""

    @abstractmethod
    def compute(self, chunk: Chunk, threads: int | None = None) -> pd.DataFrame:
        """The chunk's results, with each row's number of its data set in the column `dataset`."""

    @abstractmethod
    def change(
        self, manifest: Mapping[str, Any], stored: Callable[[int], pd.DataFrame | None]
    ) -> str | None:
        """Recompute a few data sets, and say what no longer gives their results, if anything.

        `stored(index)` reads what the folder holds of a series.
        """

    def code(self) -> list[dict[str, str]]:
        """The name and hash of each piece of the user's source that the results depend on."""
        return [{"file": Path(each.file).name, "sha256": each.sha256} for each in self.plugins]

    def entries(self, kept: bool) -> dict[str, Any]:
        """Further entries of the manifest. Unless the folder is `kept`, it is never resumed."""
        return {}

    def as_begun(self, manifest: Mapping[str, Any]) -> Self:
        """The job as it continues the run of `manifest`."""
        return self

    def once(self) -> Sequence[Chunk]:
        """The chunks that hold no numbered data sets."""
        return ()

    def cost(self, chunk: Chunk) -> int:
        """Rough relative work, for the estimate of the time left."""
        return chunk.size

    def foreign_files(self, folder: Path) -> list[Path]:
        """The files that a run would overwrite in a folder without a manifest."""
        return [path for pattern in self.products for path in folder.glob(pattern)]

    def chunks(self, index: int, first: int, stop: int) -> list[Chunk]:
        """Chunks of one size for the data sets from `first` up to `stop`."""
        if stop <= first:
            return []
        size = equal_size(stop - first, self.chunk_sizes()[index])
        return [Chunk(index, k, min(k + size, stop), size) for k in range(first, stop, size)]


def equal_size(datasets: int, most: int) -> int:
    """The smallest size that needs no more chunks than `most` does."""
    return -(-datasets // -(-datasets // most))
