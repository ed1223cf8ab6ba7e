"""A long run as chunks of numbered data sets: a study, an audit, or a calibration by SBC."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import pandas as pd

from klmodels.runtime import Execution, Progress, in_threads

from ..methods.plugins import Plugin

# While one chunk compiles or works in NumPy, on one core, another can resample on the rest.
_CHUNKS_AT_ONCE = 2


class Chunk(NamedTuple):
    """A unit of work: the data sets from `first` up to `stop` in one series.

    A last chunk may be computed at the `size` of the others, so that nothing compiles again for
    it. With `first=None` it is work that a series needs once, beside its data sets.
    """

    series: int
    first: int | None
    stop: int = 0
    size: int = 0


Computed = Generator[tuple[Chunk, pd.DataFrame]]
Runner = Callable[["Job", Sequence[Chunk]], Computed]
# Reads what a folder holds of a series, if anything.
Stored = Callable[[int], pd.DataFrame | None]


class Job(ABC):
    """Series of numbered data sets, each of which has the same results in whatever chunk it is.

    A job is pickled whole, and sent to workers with its `plugins`.
    """

    # The name of its folders' format, and what its progress is shown as.
    format: ClassVar[str]
    task: ClassVar[str]
    # As globs: the files that are made from the chunks, and those that may be another's.
    products: ClassVar[tuple[str, ...]]
    protected: ClassVar[tuple[str, ...]] = ()

    datasets: int
    plugins: tuple[Plugin, ...]

    @property
    @abstractmethod
    def execution(self) -> Execution:
        """Where its kernels run."""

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
    def entries(self, kept: bool) -> dict[str, Any]:
        """Further entries of the manifest. Unless the folder is `kept`, it is never resumed."""

    @abstractmethod
    def change(self, manifest: Mapping[str, Any], stored: Stored) -> str | None:
        """Recompute a few data sets, and say what no longer gives their results, if anything."""

    def code(self) -> list[dict[str, str]]:
        """The name and hash of each piece of the user's source that the results depend on."""
        return [{"file": Path(each.file).name, "sha256": each.sha256} for each in self.plugins]

    def as_begun(self, manifest: Mapping[str, Any]) -> Self:
        """The job as it continues the run of `manifest`."""
        return self

    def once(self) -> Sequence[Chunk]:
        """The chunks that hold no numbered data sets."""
        return ()

    def cost(self, chunk: Chunk) -> int:
        """Rough relative work, for the estimate of the time left."""
        return chunk.size

    def may_overlap(self) -> bool:
        """Whether its chunks can run side by side in one process."""
        return False

    def chunks(self, series: int, first: int, stop: int) -> list[Chunk]:
        """The fewest chunks for the data sets from `first` up to `stop`, all of the least size."""
        if stop <= first:
            return []
        count = -(-(stop - first) // self.chunk_sizes()[series])
        size = -(-(stop - first) // count)
        return [Chunk(series, k, min(k + size, stop), size) for k in range(first, stop, size)]

    def results(
        self, chunks: Sequence[Chunk], progress: Progress, runner: Runner | None = None
    ) -> Computed:
        """Each chunk with its rows: from the `runner` as they end, or from here in their order."""
        done, total = 0, sum(map(self.cost, chunks))
        with closing((runner or _run_here)(self, chunks)) as computed:
            for chunk, rows in computed:
                yield chunk, rows
                done += self.cost(chunk)
                progress(self.task, done, total)


def _run_here(job: Job, chunks: Sequence[Chunk]) -> Computed:
    def computed(chunk: Chunk) -> tuple[Chunk, pd.DataFrame]:
        return chunk, job.compute(chunk)

    if len(chunks) > 1 and job.may_overlap():
        yield from in_threads(computed, zip(chunks), _CHUNKS_AT_ONCE)
    else:
        yield from map(computed, chunks)
