"""Starting JAX's devices, and saying why one is missing. Importing this does not load JAX."""

from __future__ import annotations

import logging
import re
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import jax

# What the driver puts there when it finds a card: NVIDIA's (two), that of WSL, and AMD's.
_CARD_FILES = ("/dev/nvidia0", "/dev/nvidiactl", "/dev/dxg", "/dev/kfd")

_STARTING = threading.RLock()
_CPU_WAS_CHOSEN = threading.Event()
# Why the GPU plugins that are installed did not start.
_PLUGIN_FAULTS: list[str] = []
# The backends that have started. Each method asks for them, for each of thousands of tables.
_RUNNING: set[str | None] = set()


def started(backend: str | None) -> list[jax.Device]:
    """A backend's devices. A plugin that fails to start leaves its reason, and no traceback."""
    import jax

    if backend in _RUNNING:
        return jax.local_devices(backend=backend)

    def keep_reason(record: logging.LogRecord) -> bool:
        if not (record.exc_info and "plugin configuration error" in str(record.msg)):
            return True
        _PLUGIN_FAULTS.append(str(record.exc_info[1]).strip())
        if backend is None and has_card():
            message = f"running on the CPU, since JAX's GPU plugin failed: {_PLUGIN_FAULTS[-1]}"
            warnings.warn(message, stacklevel=1)
        return False

    logger = logging.getLogger("jax._src.xla_bridge")
    with _STARTING:
        logger.addFilter(keep_reason)
        try:
            found = jax.local_devices(backend=backend)
        finally:
            logger.removeFilter(keep_reason)
    _RUNNING.add(backend)
    return found


def has_card() -> bool:
    """Whether the machine has a GPU and its driver."""
    return any(Path(name).exists() for name in _CARD_FILES)


def host_devices() -> list[jax.Device]:
    """The CPU devices beside the default ones; none if JAX_PLATFORMS leaves the CPU out."""
    with suppress(RuntimeError):
        return started("cpu")
    return []


def cpu_devices() -> list[jax.Device]:
    """The CPU devices. Asked for any device, JAX would first start every backend that it has."""
    import jax

    _CPU_WAS_CHOSEN.set()
    with _STARTING:
        platforms = jax.config.jax_platforms  # type: ignore[attr-defined]
        jax.config.update("jax_platforms", "cpu")
        try:
            return started("cpu")
        finally:
            jax.config.update("jax_platforms", platforms)


def _has_plugin() -> bool:
    """Whether one of JAX's GPU plugins is installed."""
    from importlib.metadata import entry_points

    return any(re.search("cuda|rocm", each.name) for each in entry_points(group="jax_plugins"))


def why_no_device(device: str, cause: str) -> str:
    """What to tell the user when JAX gave `cause` in place of the `device` asked for."""
    if device == "cpu":
        return f"JAX could not start on the CPU: {cause}"
    # JAX may pass over a plugin that failed, and then tells why only when asked for it by name.
    for platform in ("cuda", "rocm") if device == "gpu" else ():
        try:
            started(platform)
        except RuntimeError as error:
            cause = str(error) if "to initialize" in str(error) else cause
    if device == "auto" or "to initialize" in cause:
        return f"JAX could not start a device ({cause}); to go on without it, choose --device cpu"
    if not (_PLUGIN_FAULTS or _has_plugin()):
        message = (
            "JAX finds no GPU. For an NVIDIA card, install its driver and the cuda extra "
            '(in the klmodels checkout: pip install ".[cuda]"); otherwise choose --device cpu'
        )
    else:
        state = "did not start" if has_card() else "finds no card with a working driver"
        reasons = "".join(f" ({fault})" for fault in _PLUGIN_FAULTS)
        message = (
            f"JAX's GPU plugin is installed, but {state}{reasons}. Check that `nvidia-smi` lists "
            "a card and that CUDA_VISIBLE_DEVICES does not hide it, or choose --device cpu"
        )
    if _CPU_WAS_CHOSEN.is_set():
        message += '. A process in which device="cpu" started JAX has no GPU'
    return message
