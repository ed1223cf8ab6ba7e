"""The graph of equivalence of a key comparison."""

import math

import numpy as np
from matplotlib.figure import Figure

from klmodels.figures.axis import ValueAxis
from klmodels.figures.forest import LABELLED_ROWS
from klmodels.figures.style import BLUE, INK, LEGEND, VERMILION, literal, new_figure

from ..comparison.key_comparisons import KeyComparison

# The axis reaches this many typical bars from zero. A row further out is drawn at its edge.
_REACH = 12


def plot_key_comparison(found: KeyComparison) -> Figure:
    """Each row's difference from the reference value, with its expanded uncertainty.

    The bars already allow for the reference value's uncertainty, so that has no band of its own.

    >>> from klmodels import Measurements
    >>> from validation.comparison.key_comparisons import key_comparison
    >>> figure = plot_key_comparison(key_comparison(Measurements([1.0, 2.0], 0.5, labels="AB")))
    >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
    ['A', 'B']
    """
    count, included = len(found.degrees), found.table.included
    differences, expanded = np.array([(row.difference, row.expanded) for row in found.degrees]).T
    figure, axes = new_figure(size=(float(np.clip(2.5 + 0.22 * count, 6.5, 13)), 4.5))
    axes.axhline(0, color=INK, linewidth=0.8)

    distances = np.abs(differences)
    near = distances <= _REACH * max(np.median(expanded), np.median(distances))
    edge = 1.15 * (distances + expanded)[near].max() or 1.0
    beyond = distances > edge
    for chosen, colour, face, name in (
        (included & ~beyond, BLUE, BLUE, "in the reference value"),
        (~included & ~beyond, VERMILION, "white", "left out"),
    ):
        if chosen.any():
            points = (np.flatnonzero(chosen), differences[chosen], expanded[chosen])
            axes.errorbar(*points, fmt="o", ms=5, capsize=2, color=colour, mfc=face, label=name)
    for row in np.flatnonzero(beyond):
        side, colour = np.sign(differences[row]), BLUE if included[row] else VERMILION
        axes.annotate(
            f"{differences[row]:+.3g}",
            (row, side * edge),
            (row, 0.75 * side * edge),
            arrowprops={"arrowstyle": "->", "color": colour},
            color=colour,
            fontsize=8,
            ha="center",
        )

    shown = range(0, count, math.ceil(count / LABELLED_ROWS))
    labels = [literal(found.degrees[row].label, 22) for row in shown]
    axes.set_xticks(shown, labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set(xlim=(-0.7, count - 0.3), ylim=(-edge, edge))
    axes.set_ylabel(ValueAxis.of(found.table).with_unit(f"value − {found.reference.method}"))
    figure.legend(loc="outside upper center", **LEGEND)
    return figure
