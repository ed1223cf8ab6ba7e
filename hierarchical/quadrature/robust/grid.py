"""The robust model's posterior for one table, by an adaptive trapezoid rule.

The rule is even in two variables in which the integrand is smooth and dies away:

    t = arcsinh(tau / knee),    s = sum over peaks k of arcsinh((centre - place_k) / width_k).

A scan at the rows' own values finds the peaks, since the centre cannot have one far from every
row. The rule is then moved and refined until its odd and its even nodes agree and its edges are
empty. Every table needs other nodes, so this is NumPy: nothing is compiled, and nothing padded.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .constants import Constants
from .likelihood import IndependentRows, hidden_sd, tau_log_prior
from .linked import EVERY_SET_ROWS, LinkedRows, every_set, likely_sets
from .rows import Rows

# Nodes this far below the highest in log-weight count as empty.
_DEPTH = 13.0
_EMPTY_EDGE = 2e-5
# The most that the rules on odd and on even nodes may differ. The whole rule's error is of the
# order of the square of that, or less.
_DISAGREEMENT = 0.04
_SCAN_STEP, _TAU_STEP, _CENTRE_STEP = 0.7, 0.45, 0.3
_PEAK_WIDTH = 3.0  # In internal errors, so that nodes at a peak are 0.9 of one apart.
_PROBES, _MOST_PEAKS, _PASSES, _MOST_NODES = 12, 8, 14, 2**18
_MOST_REFINED_ROWS = 1000

Part = IndependentRows | LinkedRows


class Axis(NamedTuple):
    """Even steps from `low` to `high`."""

    low: float
    high: float
    step: float

    @property
    def nodes(self) -> np.ndarray:
        """From `low`, to the first node at or past `high`."""
        steps = (self.high - self.low) / self.step
        return self.low + self.step * np.arange(np.ceil(steps - 1e-9) + 1)

    def improved(self, mass: np.ndarray, disagreement: float, floor: float = -np.inf) -> Axis:
        """The axis moved to where the `mass` of its nodes lies, and finer if it must be."""
        nodes, span = self.nodes, self.high - self.low
        live = nodes[mass > mass.max() * np.exp(-_DEPTH)]
        low = live[0] - (span if mass[0] > _EMPTY_EDGE else self.step)
        high = live[-1] + (span if mass[-1] > _EMPTY_EDGE else self.step)
        low, step = max(low, floor), self.step
        if disagreement > _DISAGREEMENT:
            step = min(step / 1.6, (high - low) / 16)
        return Axis(low, high, step)


class Peaks(NamedTuple):
    """Where nodes of the centre are close together, and over what distance."""

    places: np.ndarray
    widths: np.ndarray

    def stretched(self, centre: np.ndarray) -> np.ndarray:
        """s at each value of the centre."""
        return np.arcsinh((centre[:, None] - self.places) / self.widths).sum(axis=1)

    def slope(self, centre: np.ndarray) -> np.ndarray:
        """The derivative of `stretched`."""
        return (1 / np.hypot(centre[:, None] - self.places, self.widths)).sum(axis=1)

    def centre(self, s: np.ndarray) -> np.ndarray:
        """The inverse of `stretched`: read from a table, then polished by Newton's method."""
        if len(self.places) == 1:
            return self.places + self.widths * np.sinh(s)
        farthest = np.ptp(self.places) + self.widths.max() * np.sinh(
            np.abs(s).max() / len(self.places)
        )
        steps = np.arange(0, np.arcsinh(farthest / self.widths.min()) + 0.2, 0.2)
        offsets = np.sinh(np.r_[-steps, steps])
        table = np.unique(self.places + self.widths * offsets[:, None])
        centre = np.interp(s, self.stretched(table), table)
        for _ in range(3):
            centre -= (self.stretched(centre) - s) / self.slope(centre)
        return centre


@dataclass(frozen=True, eq=False)
class Nodes:
    """A table's posterior: `weights` sum to 1, and have shape (2, tau, centre).

    The first axis is for the best row regular and wild. `spacing` is the stretch of the centre
    that each of its nodes stands for.
    """

    rows: Rows
    constants: Constants
    parts: tuple[Part, ...]
    knee: float
    peaks: Peaks
    t: Axis
    s: Axis
    tau: np.ndarray
    centre: np.ndarray
    spacing: np.ndarray
    weights: np.ndarray
    resolved: bool = False

    @cached_property
    def wild_probabilities(self) -> np.ndarray:
        """Each row's posterior probability of being wild."""
        chances = np.empty(len(self.rows))
        for part in self.parts:
            chances[part.members] = part.wild_probabilities(self.tau, self.centre, self.weights)
        return np.clip(chances, 0, 1)

    @cached_property
    def finer(self) -> Nodes:
        """The same posterior on a finer grid, to draw from. A long table's is fine enough."""
        if len(self.rows) > _MOST_REFINED_ROWS:
            return self
        t, s = (axis._replace(step=axis.step / 3) for axis in (self.t, self.s))
        return _weigh(self.rows, self.constants, self.parts, self.knee, self.peaks, t, s)


def solve(rows: Rows, constants: Constants) -> Nodes:
    """The posterior of one table. See whether it is `resolved`.

    >>> from klmodels import Batch
    >>> from .constants import constants_for
    >>> rows = Rows.of(Batch.from_arrays([[1.0, 1.2, 0.9, 1.1, 11.0]], 0.1))
    >>> nodes = solve(rows, constants_for(5))
    >>> nodes.resolved, (nodes.wild_probabilities > 0.99).tolist()
    (True, [False, False, False, False, True])
    """
    return _integrate(rows, constants, *parts_of(rows, constants))


def parts_of(rows: Rows, constants: Constants) -> tuple[Part, ...]:
    """The factors of the likelihood: the independent rows and, if there are any, the linked."""
    apart = IndependentRows(rows, constants, np.arange(len(rows)))
    count = int(rows.linked.sum())
    if not count:
        return (apart,)
    if count <= EVERY_SET_ROWS:
        sets = every_set(count)
    else:
        chances = _integrate(rows, constants, apart).wild_probabilities
        sets = likely_sets(rows, chances[rows.linked])
    free = IndependentRows(rows, constants, np.flatnonzero(~rows.linked))
    return free, LinkedRows(rows, constants, sets)


def _log_density(
    rows: Rows,
    constants: Constants,
    parts: tuple[Part, ...],
    tau: np.ndarray,
    centre: np.ndarray,
) -> np.ndarray:
    likelihood = sum(part.log_density(tau, centre) for part in parts)
    return likelihood + tau_log_prior(rows, constants, tau)[:, :, None]


def _weigh(
    rows: Rows,
    constants: Constants,
    parts: tuple[Part, ...],
    knee: float,
    peaks: Peaks,
    t: Axis,
    s: Axis,
) -> Nodes:
    tau, centre = knee * np.sinh(t.nodes), peaks.centre(s.nodes)
    spacing = s.step / peaks.slope(centre)
    # The integrand is even in t, so the rule ends at tau = 0 with half a node.
    tau_spacing = np.hypot(knee, tau) * np.where(tau == 0, 0.5, 1.0)
    log_weights = _log_density(rows, constants, parts, tau, centre)
    log_weights += np.log(np.outer(tau_spacing, spacing))
    weights = np.exp(np.maximum(log_weights - log_weights.max(), -700.0))
    weights /= weights.sum()
    return Nodes(rows, constants, parts, knee, peaks, t, s, tau, centre, spacing, weights)


def _integrate(rows: Rows, constants: Constants, *parts: Part) -> Nodes:
    knee = float(rows.finest[0] * min(1, constants.tau_scale * constants.tau_dof**0.5))
    peaks, t, s = _scan(rows, constants, parts, knee)
    for _ in range(_PASSES):
        nodes = _weigh(rows, constants, parts, knee, peaks, t, s)
        weights = nodes.weights.sum(axis=0)
        by_tau, by_centre = weights.sum(axis=1), weights.sum(axis=0)
        t_error = abs(by_tau[::2].sum() - by_tau[1::2].sum())
        s_error = np.abs(weights[:, ::2].sum(axis=1) - weights[:, 1::2].sum(axis=1)).sum()
        edges = max(by_tau[0] * (t.low > 0), by_tau[-1], by_centre[0], by_centre[-1])
        # Far from zero, float64 can run out of numbers between the nodes.
        blurred = by_centre @ (np.spacing(np.abs(nodes.centre)) > 1e-3 * nodes.spacing)
        if max(t_error, s_error) <= _DISAGREEMENT and edges <= _EMPTY_EDGE:
            return replace(nodes, resolved=bool(blurred < 1e-3))
        t = t.improved(by_tau, t_error, floor=0.0)
        s = s.improved(by_centre, s_error)
        if len(t.nodes) * len(s.nodes) > _MOST_NODES:
            break
    return nodes


def _scan(
    rows: Rows, constants: Constants, parts: tuple[Part, ...], knee: float
) -> tuple[Peaks, Axis, Axis]:
    """The peaks of the centre and the first two axes, from a coarse look at some of the values."""
    count, probes = len(rows), _probes(rows)
    t = Axis(0.0, np.arcsinh(1e4 * rows.reach / knee), _SCAN_STEP).nodes
    tau = knee * np.sinh(t)
    # At a given tau no peak is narrower than the internal error.
    internal = hidden_sd(rows, constants, tau) / constants.hidden
    density = _log_density(rows, constants, parts, tau, probes)
    mass = density + np.log(internal * np.cosh(t))[:, :, None]
    live = mass > mass.max() - _DEPTH

    # A summit is a probe that holds some mass, and is as high as its neighbours on both sides.
    summit = mass > mass.max() - _DEPTH + 3
    summit[:, :, 1:] &= density[:, :, 1:] >= density[:, :, :-1]
    summit[:, :, :-1] &= density[:, :, :-1] >= density[:, :, 1:]
    half, level, probe = np.nonzero(summit)
    wanted = _PEAK_WIDTH * internal[half, level]
    places: list[float] = []
    widths: list[float] = []
    while len(probe) and len(places) < _MOST_PEAKS:
        narrowest = np.argmin(wanted)
        places.append(probes[probe[narrowest]])
        widths.append(wanted[narrowest])
        unserved = np.hypot(probes[probe] - places[-1], widths[-1]) > 1.5 * wanted
        wanted, probe = wanted[unserved], probe[unserved]
    peaks = Peaks(np.array(places), np.array(widths))

    _, level, probe = np.nonzero(live)
    # Few rows leave long tails, in which all of them are wild.
    margin = internal[1, level] * (8 + 400 / count**3) + rows.errors.min()
    ends = np.array([np.min(probes[probe] - margin), np.max(probes[probe] + margin)])
    low, high = max(t[level.min()] - _SCAN_STEP, 0.0), t[level.max()] + _SCAN_STEP
    # ln tau is known to about 1 / sqrt(2 rows), once it is known at all.
    step = min(_TAU_STEP, max(1.0 / count**0.5, (high - low) / 24))
    first, last = peaks.stretched(ends)
    # Errors shared within groups make the posterior far wider than the hidden error, which then
    # does not smooth over the gaps between nodes.
    widest = _CENTRE_STEP / (3 if rows.linked.any() else 1)
    s = Axis(first, last, (last - first) / np.ceil((last - first) / widest))
    return peaks, Axis(low, high, step), s


def _probes(rows: Rows) -> np.ndarray:
    """In order: every value, or else the most precise ones and an even spread of the rest."""
    if len(rows) <= 2 * _PROBES:
        return np.unique(rows.values)
    precise = rows.values[np.argpartition(rows.own, _PROBES)[:_PROBES]]
    spread = np.quantile(rows.values, (np.arange(_PROBES + 1) + 0.5) / (_PROBES + 1))
    return np.unique(np.r_[precise, spread])
