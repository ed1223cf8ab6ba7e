"""Posteriors found by quadrature, which have densities in place of draws."""

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import CubicSpline

from hierarchical.exact import ExactPosterior
from klmodels.batch import Batch
from klmodels.distributions import NormalMixture
from klmodels.figures import ValueAxis, style


def plot_consensus(
    location: NormalMixture, batch: Batch, axes: Axes, axis: ValueAxis, level: float
) -> Axes:
    """Draw the posterior density of the consensus, shaded over its credible interval."""
    tail = min(0.005, (1 - level) / 4)
    wanted = [tail, (1 - level) / 2, (1 + level) / 2, 1 - tail]
    first, low, high, last = location.quantile(wanted)[0]
    # Two or three rows leave tails so long that they would squeeze the peak into a line.
    first, last = max(first, low - 4 * (high - low)), min(last, high + 4 * (high - low))
    points = np.union1d(np.linspace(first, last, 150), np.linspace(low, high, 80))
    density = np.exp([location.log_density(point[None])[0] for point in points])
    inside = (points >= low) & (points <= high)
    _curve(axes, axis.standardised(batch, points), density / batch.unit[0], inside)
    axis.label(axes)
    return axes


def plot_tau(
    posterior: ExactPosterior, batch: Batch, axes: Axes, axis: ValueAxis, level: float
) -> Axes:
    """Draw the posterior density of tau, shaded over its credible interval."""
    ends = [(1 - level) / 2, (1 + level) / 2]
    low, high, last = posterior.tau_quantile([*ends, max(0.99, ends[1])])[0]
    nodes = int(posterior.nodes[0])
    tau, weights = posterior.tau[0, :nodes], posterior.location.weights[0, :nodes]
    # Each node's weight is the density there times the stretch of tau that it stands for.
    step = (posterior.high[0] - posterior.low[0]) / (nodes - 1)
    stretch = step * np.hypot(posterior.knee[0], tau) * np.r_[0.5, np.ones(nodes - 2), 0.5]
    points = np.union1d(np.linspace(tau[0], last, 200), [low, high])
    density = CubicSpline(tau, weights / stretch)(points).clip(0)
    unit = batch.unit[0]
    _curve(axes, unit * points, density / unit, (points >= low) & (points <= high))
    axes.set_xlabel(axis.with_unit("tau"))
    axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    return axes


def _curve(axes: Axes, points: np.ndarray, density: np.ndarray, inside: np.ndarray) -> None:
    axes.plot(points, density, color=style.BLUE, lw=1.5)
    axes.fill_between(points[inside], density[inside], color=style.SKY, alpha=0.4, lw=0)
    axes.set(ylabel="posterior density", ylim=(0, None))
