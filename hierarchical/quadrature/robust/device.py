"""The robust likelihood of many tables, on JAX's default device.

Grids differ in size, so they are cut into tiles of one shape, and one compiled program serves
every table. It gives what NumPy does, to rounding.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from klmodels.runtime import evaluate

from .likelihood import LEAST_LOG, joint_densities, wild_density

# Fewer tables than this would leave most of a call's tiles empty, and would not repay compiling.
LEAST_TABLES = 32
# Nodes along each side of a tile. Most axes have just under 26 or 52.
_SIDE = 13
_ROWS_PER_CALL = 32
# Tiles per call: few enough for a processor's cache, or with a node for every thread of a card.
_CPU_TILES, _GPU_TILES = 128, 2048


@jax.jit
def _product(rows: Array, count: Array, tau: Array, centre: Array, share: Array) -> Any:
    """The product of the densities of `count` rows.

    A CPU vectorises along the last axis, the tiles. It takes logarithms one by one, so one for each
    row would cost twice as much as the density.
    """

    def times_row(row: Array, product: Array) -> Any:
        value, minus, plus, error = rows[row]
        regular, wild = joint_densities(centre - value, minus, plus, error, tau[:, None], share)
        return product * (regular + wild)

    return jax.lax.fori_loop(0, count, times_row, jnp.ones((_SIDE, *centre.shape)))


def _safe_rows(rows: np.ndarray, tau: np.ndarray, centre: np.ndarray, share: float) -> int:
    """How many rows' densities can be multiplied without leaving the range of float64."""
    errors, farthest = rows[:, 1:], np.abs(centre).max() + np.abs(rows[:, 0]).max()
    # A wild density is lowest at the farthest gap, and at its narrowest or its widest.
    ends = np.array([errors.min(), errors.max()]), np.array([0.0, tau.max()])
    lowest = share * wild_density(np.full(2, farthest), *ends).min()
    largest_log = -np.log(max(min(lowest, errors.min()), np.finfo(float).tiny))
    return int(np.clip(-LEAST_LOG // max(largest_log, 1.0), 1, _ROWS_PER_CALL))


def log_likelihood(
    rows: np.ndarray, tau: np.ndarray, centre: np.ndarray, sizes: np.ndarray, share: float
) -> np.ndarray:
    """The log-density of independent rows that may be wild, shape (tables, tau, centre).

    `rows` is (rows, 4, tables): each row's value, and its errors as `joint_densities` takes them.
    A table's axes have so many nodes as `sizes`, (2, tables), says, and then repeat their last.
    """
    down, across = -(-sizes // _SIDE)
    needed = (np.arange(down.max()) < down[:, None])[:, :, None]
    needed = needed & (np.arange(across.max()) < across[:, None])[:, None, :]
    tiles, side = np.argwhere(needed), np.arange(_SIDE)[:, None]
    per_call = _CPU_TILES if jax.device_put(0).device.platform == "cpu" else _GPU_TILES
    # Tiles that are all padding get no weight, as long as they are not the highest.
    found = np.full((len(tau), down.max(), _SIDE, across.max(), _SIDE), -np.inf)
    blocks = np.array_split(rows, -(-len(rows) // _safe_rows(rows, tau, centre, share)))
    for first in range(0, len(tiles), per_call):
        table, line, column = np.resize(tiles[first : first + per_call], (per_call, 3)).T
        spreads = tau[table, np.minimum(_SIDE * line + side, tau.shape[1] - 1)]
        centres = centre[table, np.minimum(_SIDE * column + side, centre.shape[1] - 1)]
        total = np.zeros((_SIDE, _SIDE, per_call))
        for block in blocks:
            padded = np.resize(block[:, :, table], (_ROWS_PER_CALL, 4, per_call))
            total += np.log(evaluate(_product, padded, len(block), spreads, centres, share))
        found[table, line, :, column, :] = total.transpose(2, 0, 1)
    return found.reshape(len(tau), _SIDE * down.max(), -1)[:, : tau.shape[1], : centre.shape[1]]
