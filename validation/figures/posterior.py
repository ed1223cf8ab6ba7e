"""The figure of a hierarchical method's posterior, drawn from its result alone."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hierarchical.figures import plot_posterior
from klmodels.distributions import NormalMixture
from klmodels.figures import ValueAxis, new_figure, style
from klmodels.figures.layout import settle
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from ..comparison.results import Result


def posterior_figure(result: Result, table: Measurements, level: float) -> tuple[Figure, str]:
    """The consensus beside the model's scale, and a caption, for a result with a `Posterior`.

    A quadrature's consensus is drawn as its density, and all else as a histogram of draws.
    """
    posterior = result.artifact
    figure, (left, right) = new_figure(1, 2, size=(9, 3))
    location, scale = posterior.fitted.location, posterior.specification.scale_name
    if isinstance(location, NormalMixture):
        plot_consensus(location, posterior.batch, left, ValueAxis.of(table), level)
    else:
        plot_posterior(posterior, left, level=level)
    plot_posterior(posterior, right, site=scale, level=level)
    flag = ": BADLY SAMPLED" if posterior.poor else ""
    left.set_title(style.literal(result.method) + flag, loc="left")
    right.set_title("", loc="left")
    caption = (
        f"{result.method}: the posterior of the consensus and of {scale}. "
        f"Shading marks the {100 * level:.12g}% credible interval."
    )
    return settle(figure), caption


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
    # The one data set's mixture broadcasts against all the points.
    density = np.exp(location.log_density(points)) / batch.unit[0]
    inside = (points >= low) & (points <= high)
    drawn = axis.standardised(batch, points)
    axes.plot(drawn, density, color=style.BLUE, lw=1.5)
    axes.fill_between(drawn[inside], density[inside], color=style.SKY, alpha=0.4, lw=0)
    axes.set(ylabel="posterior density", ylim=(0, None))
    axis.label(axes)
    return axes
