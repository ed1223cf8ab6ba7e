"""The robust model's grid: tau = knee sinh(t), and the centre at even steps of

    s = sum over peaks k of arcsinh((centre - place_k) / width_k).

A scan at the rows' own values finds the peaks, since the centre cannot have one far from every
row. The adaptive rule then moves and refines both axes. Arrays start with the tables.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from klmodels.numerics.grids import Axis, taken
from klmodels.numerics.peaks import is_peak
from klmodels.numerics.roots import follow_steps

from ..driver import Accuracy, Weighed, integrate, normalised
from .density import Density
from .likelihood import EVERY_SET_ROWS, WildSets, every_set, likely_sets
from .priors import Constants
from .tables import Tables

# The first steps already follow the width of each peak, so no axis needs to be `filled`.
_ACCURACY = Accuracy(depth=13.0, disagreement=0.04, steps=16, filled=0.0, most_nodes=2**18)
# Steps in t for the scan, and the longest first steps in t and in s, which most tables keep.
_SCAN_STEP, _TAU_STEP, _CENTRE_STEP = 0.7, 0.45, 0.3
_PEAK_WIDTH = 3.0  # In internal errors, so that nodes at a peak are 0.9 of one apart.
# A peak needs no nodes of its own if those of another are at most this much too far apart there.
_SERVED = 1.5
# A lower peak holds too little to need nodes of its own.
_SUMMIT_DEPTH = 10.0
# These bound the cost of a long or scattered table. The adaptive rule refines what they miss.
_PROBES, _MOST_PEAKS = 12, 8
# Nodes may be misplaced by this share of their spacing, and so much probability by more.
_BLUR = 1e-3
# Draws come from a grid this much finer; that of a longer table is fine enough as it is.
_FINER, _MOST_REFINED_ROWS = 3, 1000


class Peaks(NamedTuple):
    """Where nodes of the centre are close together, and over what distance: (tables, peaks).

    A table with fewer peaks has an infinite width in the spare places, which adds nothing to s.
    """

    places: np.ndarray
    widths: np.ndarray

    def stretched(self, centre: np.ndarray) -> np.ndarray:
        """s at each value of the centre, (tables, nodes)."""
        distances = centre[:, None, :] - self.places[..., None]
        return np.asarray(np.arcsinh(distances / self.widths[..., None]).sum(axis=1))

    def slope(self, centre: np.ndarray) -> np.ndarray:
        """The derivative of `stretched`."""
        distances = centre[:, None, :] - self.places[..., None]
        return np.asarray((1 / np.sqrt(distances**2 + self.widths[..., None] ** 2)).sum(axis=1))

    def centre(self, s: np.ndarray) -> np.ndarray:
        """The inverse of `stretched`.

        s is nearly linear in the term of the nearest peak, so Newton's steps are taken in that.
        """
        table, wanted, used = np.arange(s.size) // s.shape[1], s.ravel(), np.isfinite(self.widths)
        if not used[:, 1:].any():
            return np.asarray(self.places[:, :1] + self.widths[:, :1] * np.sinh(s))

        def newton(nodes: np.ndarray, centre: np.ndarray) -> np.ndarray:
            widths = self.widths[table[nodes]].T
            distances = centre - self.places[table[nodes]].T
            terms, slopes = np.arcsinh(distances / widths), 1 / np.sqrt(distances**2 + widths**2)
            nearest = slopes.argmax(axis=0), np.arange(len(nodes))
            miss = wanted[nodes] - terms.sum(axis=0)
            half = miss * slopes[nearest] / slopes.sum(axis=0) / 2
            with np.errstate(over="ignore"):
                step = 2 * widths[nearest] * np.cosh(terms[nearest] + half) * np.sinh(half)
            return np.where(np.abs(miss) > _BLUR**2, step, 0.0)

        closest = np.abs(self.stretched(self.places)[:, None, :] - s[..., None]).argmin(axis=2)
        start = np.take_along_axis(self.places, closest, axis=1).ravel()
        widest = np.where(used, self.widths, 0.0).max(axis=1)[table]
        beyond = widest * np.sinh(np.abs(wanted) / used.sum(axis=1)[table] + 1)
        bracket = self.places.min(axis=1)[table] - beyond, self.places.max(axis=1)[table] + beyond
        return follow_steps(newton, start, bracket=bracket).reshape(s.shape)


@dataclass(frozen=True, eq=False)
class Grid:
    """Some tables' posteriors: `weights` sum to 1 for each, and are (tables, case, tau, centre).

    `spacing` is the stretch of the centre that each of its nodes stands for.
    """

    density: Density
    peaks: Peaks
    t: Axis
    s: Axis
    tau: np.ndarray
    centre: np.ndarray
    spacing: np.ndarray
    weights: np.ndarray
    resolved: np.ndarray

    def take(self, tables: Any) -> Grid:
        """Some of the tables, without the padding that none of them needs."""
        peaks, t, s = taken(self.peaks, tables), taken(self.t, tables), taken(self.s, tables)
        down, across = slice(t.counts.max()), slice(s.counts.max())
        nodes = self.tau[tables, down], self.centre[tables, across], self.spacing[tables, across]
        weights = self.weights[tables, :, down, across]
        return Grid(self.density.take(tables), peaks, t, s, *nodes, weights, self.resolved[tables])

    def finer(self) -> Grid:
        """The same posteriors on a grid that is fine enough to draw from."""
        if self.density.tables.rows > _MOST_REFINED_ROWS:
            return self
        t, s = axes = [axis._replace(step=axis.step / _FINER) for axis in (self.t, self.s)]
        found = _weigh(self.density, self.peaks, t, s)
        (tau,), (centre, spacing) = found.at_nodes
        weights = normalised(found.log_density, axes)
        return Grid(self.density, self.peaks, t, s, tau, centre, spacing, weights, self.resolved)

    @cached_property
    def wild_probabilities(self) -> np.ndarray:
        """Each row's posterior probability of being wild, (tables, rows)."""
        density, tables, both = self.density, self.density.tables, self.weights.sum(axis=1)
        chances, free = np.zeros(tables.values.shape), ~tables.linked
        if free.any():
            blocks = density.joint_densities(free, self.tau, self.centre)
            shares = [
                np.sum(both * wild / (regular + wild), axis=(2, 3)) for regular, wild in blocks
            ]
            chances[free] = np.concatenate(shares).T.ravel()
        if density.sets is not None:
            cases = density.by_set(density.sets, self.tau[0], self.centre[0])[0]
            for (members, each), weights in zip(cases, self.weights[0], strict=True):
                by_set = np.sum(weights * each / each.sum(axis=0), axis=(1, 2))
                chances[tables.linked] += by_set @ density.sets.wild[members]
        chances[tables.best] = self.weights[:, 1].sum(axis=(1, 2))
        return np.clip(chances, 0, 1)


def density_of(tables: Tables, constants: Constants) -> Density:
    """Choose the sets of wild rows, if the one table has linked rows."""
    linked = int(tables.linked.sum())
    if not linked:
        return Density(tables, constants, None)
    if linked <= EVERY_SET_ROWS:
        wild = every_set(linked)
    else:
        unlinked = tables._replace(linked=np.zeros_like(tables.linked))
        ((_, grid),) = solve(Density(unlinked, constants, None))
        wild = likely_sets(tables, grid.wild_probabilities[tables.linked])
    return Density(tables, constants, WildSets.of(tables, wild))


def solve(density: Density) -> Iterator[tuple[np.ndarray, Grid]]:
    """The posteriors of all the tables, a few at a time, each with its place among them."""
    peaks, t, s = _scan(density)

    def weigh(tables: np.ndarray, axes: list[Axis]) -> Weighed:
        return _weigh(density.take(tables), taken(peaks, tables), *axes)

    for rule in integrate(weigh, [t, s], np.full(len(t.low), density.tables.rows), _ACCURACY):
        (t, s), (tau, centre, spacing) = rule.axes, rule.at_nodes
        # Far from zero, float64 can run out of numbers between the nodes.
        blurred = np.spacing(np.abs(centre)) > _BLUR * spacing
        sharp = np.sum(rule.weights.sum(axis=(1, 2)) * blurred, axis=1) < _BLUR
        tables, resolved = rule.datasets, rule.converged & sharp
        some = density.take(tables), taken(peaks, tables)
        yield tables, Grid(*some, t, s, tau, centre, spacing, rule.weights, resolved)


def _weigh(density: Density, peaks: Peaks, t: Axis, s: Axis) -> Weighed:
    tau, centre = density.knee * np.sinh(t.nodes), peaks.centre(s.nodes)
    spacing = s.step[:, None] / peaks.slope(centre)
    log_density = density.log_density(tau, centre, np.array([t.counts, s.counts]))
    # The Jacobians of tau and of the centre.
    log_density += (np.log(np.cosh(t.nodes))[:, :, None] + np.log(spacing)[:, None, :])[:, None]
    return Weighed(log_density, [(tau,), (centre, spacing)])


def _scan(density: Density) -> tuple[Peaks, Axis, Axis]:
    """The peaks of the centre and the first two axes, from a coarse look at some of the values."""
    tables, depth, probes = density.tables, _ACCURACY.depth, _probes(density.tables)
    rows, zeros = tables.rows, np.zeros(len(probes))
    # Past the table's reach the likelihood falls as tau^(1 - rows), and the prior falls too.
    farthest = tables.reach * min(1e4, 3 * np.exp(depth / (rows - 1)))
    scanned = Axis(zeros, np.arcsinh(farthest / density.knee[:, 0]), zeros + _SCAN_STEP)
    t = scanned.nodes
    tau = density.knee * np.sinh(t)
    # At a given tau no peak is narrower than the internal error.
    internal = density.internal_error(tau)[..., None]
    sizes = np.array([scanned.counts, np.full(len(probes), probes.shape[1])])
    height = density.log_density(tau, probes, sizes)
    mass = height + np.log(internal * np.cosh(t)[:, None, :, None])
    mass -= mass.max(axis=(1, 2, 3), keepdims=True)

    # A summit is a probe that holds some mass, and is as high as its neighbours on both sides.
    summit = (mass > -_SUMMIT_DEPTH) & is_peak(height)
    peaks = _serving(probes, _PEAK_WIDTH * np.where(summit, internal, np.inf).min(axis=(1, 2)))

    live = (mass > -depth).any(axis=1)
    # Few rows leave long tails, in which all of them are wild.
    margin = np.where(live, internal[:, 1], -np.inf).max(axis=1) * (8 + 400 / rows**3)
    margin += tables.errors.min(axis=1, keepdims=True)
    ends = np.array([(probes - margin).min(axis=1), (probes + margin).max(axis=1)])
    first, last = peaks.stretched(ends.T).T
    # Errors shared within groups make the posterior far wider than the hidden error, which then
    # does not smooth over the gaps between nodes.
    widest = _CENTRE_STEP if density.sets is None else _CENTRE_STEP / 3
    s = Axis(first, last, (last - first) / np.ceil((last - first) / widest))

    low = np.maximum(np.where(live.any(axis=2), t, np.inf).min(axis=1) - _SCAN_STEP, 0.0)
    high = np.where(live.any(axis=2), t, 0.0).max(axis=1) + _SCAN_STEP
    # ln tau is known to about 1 / sqrt(2 rows), once it is known at all.
    step = np.minimum(_TAU_STEP, np.maximum(rows**-0.5, (high - low) / 24))
    return peaks, Axis(low, high, step), s


def _serving(probes: np.ndarray, wanted: np.ndarray) -> Peaks:
    """Peaks, the narrowest first, until every probe has nodes as close as its `wanted` width."""
    places: list[np.ndarray] = []
    each, widths = np.arange(len(probes)), []
    while len(places) < _MOST_PEAKS and np.isfinite(wanted).any():
        narrowest = wanted.argmin(axis=1)
        widths.append(wanted[each, narrowest])
        place = probes[each, narrowest]
        places.append(np.where(np.isfinite(widths[-1]), place, places[0]) if places else place)
        offered = np.hypot(probes - place[:, None], widths[-1][:, None])
        wanted = np.where(offered > _SERVED * wanted, wanted, np.inf)
    return Peaks(np.transpose(places), np.transpose(widths))


def _probes(tables: Tables) -> np.ndarray:
    """In order: every value, or else the most precise ones and an even spread of the rest."""
    probes = tables.values
    if tables.rows > 2 * _PROBES:
        precise = np.take_along_axis(probes, np.argpartition(tables.own, _PROBES), axis=1)
        spread = np.quantile(probes, (np.arange(_PROBES + 1) + 0.5) / (_PROBES + 1), axis=1)
        probes = np.hstack([precise[:, :_PROBES], spread.T])
    probes = np.sort(probes)
    # A repeated value would pass for a flat summit, so it goes to the end.
    probes[:, 1:] = np.where(np.diff(probes) == 0, probes[:, -1:], probes[:, 1:])
    return np.sort(probes)
