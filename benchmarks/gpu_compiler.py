"""Compiles for a GPU that is not there, with XLA's CUDA plugin, and reads what it would launch.

It needs the packages that .ci/gpu installs, and no card. Import it before JAX starts.
"""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1")

import jax
from jax.experimental import topologies

# A program that is read from the cache leaves no dump.
jax.config.update("jax_enable_compilation_cache", False)


class Card(NamedTuple):
    """NVIDIA's published figures for a card's SXM form with 80 GB."""

    capability: int
    multiprocessors: int
    cores_each: int
    shared_kib: int
    cache_mib: int
    boost_ghz: float
    terabytes_per_second: float
    memory: int = 80 * 2**30

    def description(self, name: str) -> str:
        """XLA's `GpuTargetConfigProto`. The figures written out are those of both generations."""
        figures = {
            "core_count": self.multiprocessors,
            "fpus_per_core": self.cores_each,
            "clock_rate_ghz": self.boost_ghz,
            "device_memory_size": self.memory,
            "memory_bandwidth": round(self.terabytes_per_second * 10**12),
            "l2_cache_size": self.cache_mib * 2**20,
            "shared_memory_per_core": self.shared_kib * 2**10,
            "shared_memory_per_block_optin": (self.shared_kib - 1) * 2**10,
            "shared_memory_per_block": 48 * 2**10,
            "threads_per_warp": 32,
            "threads_per_block_limit": 1024,
            "threads_per_core_limit": 2048,
            "registers_per_block_limit": 2**16,
            "registers_per_core_limit": 2**16,
            "block_dim_limit_x": 2**31 - 1,
            "block_dim_limit_y": 2**16 - 1,
            "block_dim_limit_z": 2**16 - 1,
            "cuda_compute_capability": f"{{ major: {self.capability} }}",
        }
        device = " ".join(f"{key}: {figure}" for key, figure in figures.items())
        return (
            f'platform_name: "CUDA" device_description_str: "{name}" '
            f"gpu_device_info {{ {device} }} "
            "runtime_version { major: 12 minor: 9 } dnn_version_info { major: 9 }"
        )


CARDS = {
    "A100": Card(8, 108, 64, 164, 40, 1.41, 2.039),
    "H100": Card(9, 132, 128, 228, 50, 1.98, 3.35),
}


@dataclass
class Thunk:
    """A launch, a copy within the card, or a loop. `trips` is None if the data decide."""

    kind: str
    name: str = ""
    trips: int | None = None
    condition: list["Thunk"] = field(default_factory=list)
    body: list["Thunk"] = field(default_factory=list)


class Count(NamedTuple):
    """Launches, with copies within the card counted among them, and the host's reads of a flag."""

    launches: int = 0
    reads: int = 0

    def plus(self, other: "Count", times: int = 1) -> "Count":
        return Count(self.launches + times * other.launches, self.reads + times * other.reads)


def count(thunks: list[Thunk], trips: Iterator[int]) -> Count:
    """What a run takes, given the `trips` of each loop that the data decide, in order.

    Such a loop runs its condition, and the host reads the answer, once more than its body. A loop
    with a fixed count does neither.
    """
    total = Count()
    for thunk in thunks:
        if thunk.kind != "kWhile":
            total = total.plus(Count(1))
            continue
        times = thunk.trips
        if times is None:
            times = next(trips)
            total = total.plus(count(thunk.condition, trips).plus(Count(0, 1)), times + 1)
        total = total.plus(count(thunk.body, trips), times)
    return total


class Program(NamedTuple):
    """A compiled program. `dividing` names its kernels that divide, as every solver step does."""

    thunks: list[Thunk]
    dividing: set[str]
    memory: int
    spilled: int
    results: Any

    def dividing_launches(self, thunks: list[Thunk]) -> int:
        """The launches of such kernels in one pass over `thunks`."""
        return sum(
            (thunk.name in self.dividing) + (thunk.trips or 1) * self.dividing_launches(thunk.body)
            for thunk in thunks
        )

    @property
    def open_loops(self) -> list[Thunk]:
        """The outermost loops, where the data decide their length."""
        return [thunk for thunk in self.thunks if thunk.kind == "kWhile" and thunk.trips is None]


@cache
def _placement(card: str) -> jax.sharding.Sharding:
    jax.devices()  # This registers the plugin.
    text = CARDS[card].description(card)
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=text)
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def compile_for(
    card: str, jitted: Any, *arrays: Any, spills: bool = True, **static: Any
) -> Program:
    """Compile in float64, for arguments of the shapes of `arrays`."""
    place = _placement(card)
    with jax.enable_x64(True), tempfile.TemporaryDirectory() as folder:
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place), arrays
        )
        lowered = jitted.lower(*shapes, **static)
        compiled = lowered.compile({"xla_gpu_autotune_level": 0, "xla_dump_to": folder})
        dump, held = Path(folder), compiled.memory_analysis()
        hlo = _dumped(dump, "gpu_after_optimizations")
        return Program(
            _thunks(_dumped(dump, "thunk_sequence"), _dumped(dump, "thunk_metadata"), hlo),
            _dividing(hlo),
            held.argument_size_in_bytes + held.output_size_in_bytes + held.temp_size_in_bytes,
            max(map(_spilled, dump.glob("*.ptx"))) if spills else 0,
            lowered.out_info,
        )


def _dumped(folder: Path, ending: str) -> str:
    (path,) = folder.glob(f"*{ending}.txt")
    return path.read_text()


def _thunks(sequence: str, metadata: str, hlo: str) -> list[Thunk]:
    """The dump lists a thunk on each line, indented within its loop."""
    names = {
        int(n): name for name, n in re.findall(r'annotation: "(.*)"\s+thunk_id: (\d+)', metadata)
    }
    fixed = dict(re.findall(r'%(\S+) = .* while\(.*"known_trip_count":\{"n":"(\d+)"', hlo))
    whole = Thunk("program")
    # The thunks that may still get lines, each with its indentation and the list being filled.
    enclosing: list[tuple[int, Thunk, list[Thunk]]] = [(-1, whole, whole.body)]
    for line in sequence.splitlines():
        depth = len(line) - len(line.lstrip())
        found = re.match(r"\s*(\d+): (\w+)", line)
        if found or line.strip() == "body:":
            while enclosing[-1][0] >= depth:
                enclosing.pop()
        if found:
            name = names.get(int(found[1]), "")
            thunk = Thunk(found[2], name, int(fixed[name]) if name in fixed else None)
            enclosing[-1][2].append(thunk)
            enclosing.append((depth, thunk, thunk.condition))
        elif line.strip() == "body:":
            depth, loop, _ = enclosing.pop()
            enclosing.append((depth, loop, loop.body))
    return whole.body


def _dividing(hlo: str) -> set[str]:
    computations = re.findall(r"^%(\S+) \(.*\{\n((?:  .*\n)*)", hlo, re.M)
    dividing = {name for name, text in computations if re.search(r"= f64\S* divide\(", text)}
    fusions = re.findall(r"%(\S+) = .* fusion\(.*calls=%([\w.-]+)", hlo)
    return {name for name, called in fusions if called in dividing}


def _spilled(ptx: Path) -> int:
    """The most bytes that a thread of any kernel stores for want of registers."""
    folders = find_spec("nvidia").submodule_search_locations
    found = [path for folder in folders for path in Path(folder).glob("*/bin/ptxas")]
    if not (target := re.search(r"\.target (\w+)", ptx.read_text())):
        return 0  # A module without kernels.
    command = [found[0] if found else shutil.which("ptxas"), "-v", f"-arch={target[1]}", ptx]
    printed = subprocess.run(command, cwd=ptx.parent, capture_output=True, text=True, check=True)
    return max(map(int, re.findall(r"(\d+) bytes spill stores", printed.stderr)), default=0)
