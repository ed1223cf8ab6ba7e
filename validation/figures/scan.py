"""How BLUE moves as the correlations vary."""

from matplotlib.figure import Figure

from klmodels.figures import style

from ..methods.blue import CorrelationScan

# More lines than these could not be told apart.
_DRAWN_SOURCES = 6


def plot_correlation_scan(scan: CorrelationScan, unit: str = "") -> Figure:
    """The estimate's move and its internal error, for the sources that move it most.

    >>> from klmodels import Measurements
    >>> from ..methods.blue import scan_correlations
    >>> len(plot_correlation_scan(scan_correlations(Measurements([1, 3], 2.0))).axes)
    2
    """
    figure, (moves, errors) = style.new_figure(1, 2, size=(9.0, 3.8))
    for each, marker in zip(scan.ranked()[: 1 + _DRAWN_SOURCES], style.MARKERS, strict=False):
        shifts, label = each.moves(), style.literal(each.name, 24)
        sizes = [point.se for point in each.points if point.se is not None]
        moves.plot(list(shifts), list(shifts.values()), marker=marker, ms=4, label=label)
        errors.plot(list(shifts), sizes, marker=marker, ms=4)
    in_unit = f" ({style.literal(unit, 20)})" if unit else ""
    for axes, name in ((moves, "move of the estimate"), (errors, "internal error")):
        axes.axvline(1, color=style.GREY, lw=0.8, zorder=0)
        axes.set_xticks([0, 1, 2], ["none", "as declared", "full"])
        axes.set(xlabel="correlations", ylabel=name + in_unit)
    figure.legend(loc="outside right upper", **style.LEGEND | {"ncols": 1})
    return figure
