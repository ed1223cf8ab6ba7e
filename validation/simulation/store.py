"""A job's folder: a versioned manifest, and one Parquet file per finished chunk."""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from klmodels import files
from klmodels.errors import InputError
from klmodels.runtime import Progress

from ..comparison.results import versions
from . import cluster
from .jobs import Chunk, Job

J = TypeVar("J", bound=Job)

# From version 2, chunks need not be of one size, since a run can be extended.
VERSION = 2
MANIFEST, CHUNKS = "manifest.json", "chunks"
_NUMBERED = "[0-9]*-[0-9]*.parquet"


@contextmanager
def completed(
    job: J, out: str | Path | None, workers: int | None, scheduler: str | None, progress: Progress
) -> Iterator[tuple[J, Path]]:
    """Compute the chunks that `out` lacks. Yields the job as it ran, and the folder, still held.

    Without `out` the folder is temporary. With `workers` or `scheduler` the chunks run on Dask.
    """
    runner = cluster.runner(workers, scheduler)
    with ExitStack() as stack:
        folder = files.make_folder(
            stack.enter_context(TemporaryDirectory()) if out is None else out
        )
        try:
            # A process that dies lets go of this lock.
            stack.enter_context(FileLock(folder / ".lock").acquire(blocking=False))
        except Timeout:
            raise InputError(f"another run is using {folder}; wait for it, or stop it") from None
        job = prepare(folder, job, kept=out is not None)
        if waiting := list(_missing(folder, job)):
            for chunk, rows in stack.enter_context(closing(job.results(waiting, progress, runner))):
                with files.atomic(chunk_path(folder, chunk)) as path:
                    rows.to_parquet(path, index=False)
        yield job, folder


def prepare(folder: Path, job: J, kept: bool = True) -> J:
    """The job that begins or continues the folder's run. A folder of anything else is refused."""
    if (folder / MANIFEST).exists():
        manifest = read_manifest(folder, job.format)
        job = job.as_begun(manifest)
    elif foreign := [path for pattern in (*job.protected, CHUNKS) for path in folder.glob(pattern)]:
        name = foreign[0].relative_to(folder)
        raise InputError(f"{folder} holds a {name} of something else; choose another folder")
    # With no result stored, nothing can be mixed: code that failed at once has been put right.
    if not any((folder / CHUNKS).glob(_NUMBERED)):
        for chunk in (folder / CHUNKS).glob("[0-9]*-population.parquet"):
            chunk.unlink()
        manifest = {"format": job.format, "run": uuid.uuid4().hex, "versions": versions()}
        manifest |= {"plugins": job.code(), "specification": _described(job), **job.entries(kept)}
        _unfinish(folder, job, manifest)
    elif change := _change(folder, job, manifest):
        raise InputError(f"{folder} holds a different study ({change}); choose another folder")
    elif manifest["specification"]["datasets"] != job.datasets:
        manifest["specification"]["datasets"] = int(job.datasets)
        _unfinish(folder, job, manifest)
    for leftover in files.make_folder(folder / CHUNKS).glob(f"{files.PARTIAL_PREFIX}*"):
        leftover.unlink()
    return job


def _unfinish(folder: Path, job: Job, manifest: Mapping[str, Any]) -> None:
    """Write the manifest, once nothing is left that was made under an earlier one."""
    if (folder / MANIFEST).exists():
        for pattern in job.products:
            for product in folder.glob(pattern):
                product.unlink()
    text = json.dumps({**manifest, "version": VERSION}, indent=1)
    files.write_text(folder / MANIFEST, text + "\n")


def _described(job: Job) -> dict[str, Any]:
    described = {"datasets": job.datasets} | job.describe()
    return dict(json.loads(json.dumps(described, default=lambda number: number.item())))


def _change(folder: Path, job: Job, manifest: Mapping[str, Any]) -> str | None:
    """Why the folder's results are not this job's, if they are not. The cheap checks come first."""
    stored = manifest["specification"] | {"datasets": job.datasets}
    if found := difference(stored, _described(job)):
        return found
    held = (_numbers(path) for path in (folder / CHUNKS).glob(_NUMBERED))
    if any(numbers.stop > job.datasets for numbers in held):
        return f"datasets is {manifest['specification']['datasets']} there and {job.datasets} here"
    then = {each["sha256"]: each["file"] for each in manifest.get("plugins", [])}
    now = {each["sha256"]: each["file"] for each in job.code()}
    if changed := sorted({(then | now)[key] for key in then.keys() ^ now.keys()}):
        return f"the code of the plugin {', '.join(changed)} has changed"
    return job.change(manifest, partial(read_series, folder))


def difference(stored: Any, given: Any, place: str = "") -> str | None:
    """The first place where two descriptions differ, in words."""
    if isinstance(stored, dict) and isinstance(given, dict):
        # A key that only a later release knows is no difference.
        pairs = [(stored[key], given.get(key), f"{place}.{key}".lstrip(".")) for key in stored]
    elif isinstance(stored, list) and isinstance(given, list):
        if len(stored) != len(given):
            return f"{place} has {len(stored)} entries there and {len(given)} here"
        pairs = [(a, given[k], f"{place}[{k + 1}]") for k, a in enumerate(stored)]
    else:
        return None if stored == given else f"{place} is {stored} there and {given} here"
    return next(filter(None, (difference(*pair) for pair in pairs)), None)


def read_manifest(folder: Path, expected: str) -> dict[str, Any]:
    """The manifest of a folder in the `expected` format, if this release can open it."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        is_ours, version = manifest["format"] == expected, manifest["version"]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        raise InputError(f"{path} is not the manifest of a {expected.replace('-', ' ')}")
    if version not in range(1, VERSION + 1):
        raise InputError(f"{path} has format version {version}; upgrade klmodels to open it")
    return dict(manifest)


def chunk_path(folder: Path, chunk: Chunk) -> Path:
    """Where a chunk is stored."""
    part = "population" if chunk.first is None else f"{chunk.first:09d}"
    return folder / CHUNKS / f"{chunk.series:04d}-{part}.parquet"


def _numbers(path: Path) -> range:
    """The data sets of a stored chunk. One cut short by a bad copy has none."""
    try:
        with pq.ParquetFile(path) as file:
            numbers = file.read(["dataset"])["dataset"].to_numpy()
    except (OSError, pa.ArrowInvalid):
        return range(0)
    return range(numbers.min(), numbers.max() + 1)


def _stored(folder: Path, series: int) -> dict[Path, range]:
    """The whole chunks of a series, in order."""
    paths = sorted((folder / CHUNKS).glob(f"{series:04d}-[0-9]*.parquet"))
    return {path: numbers for path in paths if (numbers := _numbers(path))}


def _missing(folder: Path, job: Job) -> Iterator[Chunk]:
    for series in range(len(job.chunk_sizes())):
        reached = 0
        for numbers in _stored(folder, series).values():
            yield from job.chunks(series, reached, numbers.start)
            reached = numbers.stop
        yield from job.chunks(series, reached, job.datasets)
    yield from (chunk for chunk in job.once() if not _numbers(chunk_path(folder, chunk)))


def read_series(folder: Path, series: int) -> pd.DataFrame | None:
    """The stored rows of a series, chunk after chunk; None if there are none."""
    paths = _stored(folder, series)
    return pd.concat(map(read_chunk, paths), ignore_index=True) if paths else None


def read_chunk(path: Path) -> pd.DataFrame:
    """A chunk's rows. Those of format 1 lack `error`, since an exception ended the run."""
    rows = pd.read_parquet(path)
    return rows if "error" in rows else rows.assign(error="")
