"""A pin of how the figures look: the size, place and style of all that they draw.

`test_figures.py` and `test_geometry.py` say what must be true of them. After a change that is
meant, look at the figures, and run this file with Python to write `expected/figures.txt` again.
"""

import re
from dataclasses import replace
from decimal import Decimal
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.patches import StepPatch
from matplotlib.ticker import FixedFormatter

import validation
from klmodels import Component, Measurements, fit
from klmodels.figures import Mark, ValueAxis, new_figure, style
from klmodels.figures.layout import settle
from validation.comparison.chronology import Chronology
from validation.figures import comparison_plates, plot_chronology, plot_key_comparison
from validation.figures.forests import forest_figure
from validation.figures.plates import history_figure
from validation.figures.scan import plot_correlation_scan
from validation.methods.blue import scan_correlations

EXPECTED = Path(__file__).with_name("expected") / "figures.txt"
NUMBER = re.compile(r"(?<![\w#.])(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)(in)?(?![\w.])")

SHORT = Measurements(
    [10.3, 12.1, 11.2, 917.0],
    [0.53, 0.61, 1.3, 1.7],
    labels=["A laboratory with a very long name, in 1990", "_B", "$C", "D"],
    groups=["a group whose name goes on and on"] * 2 + ["y"] * 2,
    years=[1990, 1995, 2001, 2013],
    unit="furlongs per fortnight and acre",
    quantity="a quantity whose name is too long for any axis",
)


def rows(count, scale=1.0, **columns):
    """A table without ties or round numbers, whose errors have unequal sides."""
    k = np.arange(count)
    sides = scale * (0.5 + 0.3 * np.cos(2 * k)), scale * (0.7 + 0.4 * np.cos(3 * k))
    values = scale * (3 + np.tan(k))
    return Measurements(values, components=[Component("e", *sides)], **columns)


@cache
def short():
    methods = "bayes-robust/exact,weighted/internal,mean/t,mfv/hpb,mfv/bootstrap,mean/hpb,pdg"
    return validation.compare(SHORT, methods, replicates=500)


def plates(comparison, topic, **settings):
    comparison = replace(comparison, settings=replace(comparison.settings, **settings))
    found = comparison_plates(comparison, [topic])
    return [part for plate in found for part in (f"{plate.name}: {plate.caption}", plate.figure)]


def of_short(topic, **settings):
    return plates(short(), topic, **settings)


def of_table(table, topic):
    return plates(validation.compare(table, "weighted/internal"), topic)


def made_up(*results):
    """A comparison of 5 rows with these results: each a family, an estimate and its two ends."""
    found = validation.compare(rows(5, included=[1, 1, 0, 1, 1]), "weighted/internal")

    def result(number, family, *numbers):
        exact = [None if x is None else Decimal(str(x)) for x in numbers]
        status = "unresolved" if None in numbers else "ok"
        exact = dict(zip(("estimate", "low", "high"), exact, strict=True))
        return replace(found.answer, method=f"m{number}", family=family, exact=exact, status=status)

    return replace(found, results=tuple(result(k, *each) for k, each in enumerate(results)))


def crowded(topic):
    lead, near, lone = ("a", 3, 2.5, 3.7), ("c", 3.01, 2, 4), ("b", 2.2, None, None)
    others = [(family, 3.3 + k / 3, 1, 6) for k, family in enumerate("abbbbd")]
    return plates(made_up(lead, near, lone, *others), topic)


def panel(draw):
    """What `draw` puts on a figure's one pair of axes."""
    return [draw(new_figure()[1]).figure]


def chronology(table, path):
    paths = {name: np.array(path) * (1 + k / 9) for k, name in enumerate("abcde")}
    years = table.years[-len(path) :]
    found = Chronology(years, np.arange(len(path)), paths)
    return panel(partial(plot_chronology, found, table))


def equivalence(table):
    return [plot_key_comparison(validation.key_comparison(table))]


def scan():
    parts = [Component(f"source {k} of a very long list", [1, k], shared=0.3) for k in range(1, 9)]
    found = scan_correlations(Measurements([1, 3], components=parts))
    return [plot_correlation_scan(found, SHORT.unit)]


def slow_path():
    found = fit(SHORT, "mfv")
    steps = np.linspace(1e-7, 9e-7, 151)
    found = replace(found, history=replace(found.history, locations=steps, scales=steps, stop=140))
    found = replace(found, location=9e-7, scale=9e-7)
    return [history_figure({"slow": found, "again": found}, ValueAxis(Decimal(5)))]


def grid(count):
    figure, panels = style.new_panels(count, 3, (3, 2), 0.5)
    for k, axes in enumerate(panels):
        axes.set(xlabel="x\n" * k, ylabel="y\n" * k)
        style.label_rows(axes, np.arange(8) / 7, ["W" * (5 + k), *["i" * 9] * 5, "", ""])
        axes.yaxis.set_ticks_position("right" if k == 1 else "left")
        axes.legend(axes.plot([], label="a long label " * 3), ["inside"])
    return [settle(figure, [axes.lines[0] for axes in panels])]


MARKS = [Mark(f"m{k}", Decimal(k), Decimal(k - 1) if k == 2 else None) for k in range(1, 6)]
PATH = [[-0.4, -9, 9], [0.3, -2.1, 2.9], [0.2, -1.1, 1.6], [0.1, -0.6, 0.9]]
TOPICS = ("forest", "methods", "ideogram", "influence", "chronology", "histories")
DRAWINGS = {
    **{topic: partial(of_short, topic) for topic in (*TOPICS, "resampling", "posterior")},
    "resampling at 99%": partial(of_short, "resampling", level=0.99),
    "posterior at 99%": partial(of_short, "posterior", level=0.99),
    "crowded forest": partial(crowded, "forest"),
    "two families": lambda: plates(
        made_up(("a", 3, 2, 4), ("a", 1, 0, 5), *[("b", 4 + k, 0, 9) for k in range(4)]), "forest"
    ),
    "crowded methods": partial(crowded, "methods"),
    "forest without an interval": lambda: plates(made_up(("a", 3, None, None)), "forest"),
    "methods without a width": lambda: plates(made_up(("a", 3, 3, 3), ("a", 3, 1, 6)), "methods"),
    "forest of two sheets": lambda: of_table(rows(63), "forest"),
    "numbered forest": lambda: of_table(rows(301), "forest"),
    "forest of six groups": lambda: [forest_figure(rows(6, groups="abcdef"), MARKS)],
    "forest of seven groups": lambda: [forest_figure(rows(12, groups="abcdefgabcde"), [])],
    "forest without errors": lambda: [
        forest_figure(Measurements([-700, 1, 3, 4, 8, 60]), MARKS[:2], suspects=[0])
    ],
    "small ideogram": lambda: of_table(rows(45, 1e-6), "ideogram"),
    "small influence": lambda: of_table(rows(22, 1e-4), "influence"),
    "large influence": lambda: of_table(rows(3, 1e6), "influence"),
    "long chronology": lambda: chronology(rows(501, years=range(1500, 2001)), PATH),
    "level chronology": lambda: chronology(rows(9, years=range(9)), [[0, 0, 0]]),
    "flat chronology": lambda: chronology(Measurements([5, 5], years=[1, 2]), [[0, 0, 0]]),
    "equivalence": lambda: equivalence(SHORT.replace(included=[1, 1, 1, 0])),
    "long equivalence": lambda: equivalence(rows(61, included=np.arange(61) != 3)),
    "middling equivalence": lambda: equivalence(rows(25)),
    "scan": scan,
    "slow path": slow_path,
    "one panel": partial(grid, 1),
    "five panels": partial(grid, 5),
}


def brief(numbers):
    """A few numbers whole; or how many there are, the first, the last and their mean."""
    numbers = np.ravel(np.asarray(numbers, float))
    numbers = numbers[np.isfinite(numbers)]
    shown = numbers if len(numbers) <= 4 else np.array([*numbers[[0, -1]], numbers.mean()])
    shown = np.where(abs(shown) > 1e-9 * abs(numbers).max(initial=0), shown, 0)
    count = f"{len(numbers)}: " if len(numbers) > 4 else ""
    return f"[{count}{' '.join(f'{x:.5g}' for x in shown)}]"


def points(pairs):
    return " ".join(map(brief, np.reshape(pairs, (-1, 2)).T))


def inches(*lengths):
    return " ".join(f"{length:.2f}in" for length in lengths)


def legend_lines(legend):
    if legend is not None and legend.get_texts():
        texts = [text.get_text() for text in legend.get_texts()]
        corner = legend.get_bbox_to_anchor().transformed(
            (legend.axes.transAxes if legend.axes else legend.figure.transFigure).inverted()
        )
        sizes = legend.get_texts()[0].get_size(), legend.handlelength, legend._ncols
        yield f"legend {texts} {brief(sizes)} at {brief(corner.p0.round(6))}"


def axis_line(axis, length):
    """`length` is that of the panel across this axis, in inches."""
    if not axis.get_visible():
        return "hidden"
    formatter, tick = axis.get_major_formatter(), axis.get_major_ticks(1)[0]
    text = f"{axis.get_label_text()!r} {brief(axis.get_view_interval())}"
    if axis.axes.figure.get_layout_engine() is None:
        text += " label " + inches(length * axis.label.get_position()[axis.axis_name == "x"])
    labels = formatter.format_ticks(axis.get_majorticklocs())
    text += f" ticks {brief(axis.get_majorticklocs())}{formatter.get_offset()}"
    if isinstance(formatter, FixedFormatter) or tick.label1.get_rotation():
        text += f" {labels[:3]}..{labels[-1:]}"
    return f"{text} {brief([tick.label1.get_size(), tick.label1.get_rotation()])}"


def axes_lines(axes):
    size = axes.figure.get_size_inches()
    box = np.tile(size, 2) * axes.get_position().bounds
    place = inches(*box) if axes.figure.get_layout_engine() is None else "free"
    title = axes._left_title
    heading = (
        f" {title.get_text()!r} {title.get_size():g} {inches(*box[2:] * title.get_position())}"
    )
    yield f"axes {place}{heading if title.get_text() else ''}"
    yield f" x {axis_line(axes.xaxis, box[3])}"
    yield f" y {axis_line(axes.yaxis, box[2])}"
    for line in (line for line in axes.lines if len(line.get_xdata())):
        text = f" line {points(line.get_xydata())} {to_hex(line.get_color())} z {line.zorder:g}"
        if line.get_linestyle() != "None":
            offset, dashes = line._unscaled_dash_pattern
            own = "" if line.get_linestyle() != "--" else f" {offset:g} {brief(dashes)}"
            text += f" {line.get_linestyle()}{own} {line.get_lw():g}"
        if line.get_marker() not in ("None", ""):
            text += f" {line.get_marker()} {line.get_ms():g} {line.get_mew():g}"
            text += f" {to_hex(line.get_mfc(), keep_alpha=True)}"
        yield text
    for part in (part for part in axes.collections if part.get_paths()):
        corners = np.concatenate([path.vertices for path in part.get_paths()])
        look = f"{brief(part.get_linewidth())} alpha {part.get_alpha()} z {part.zorder:g}"
        yield f" shapes {points(corners)} {look}"
    for patch in axes.patches:
        data = patch.get_data()[:2] if isinstance(patch, StepPatch) else [patch.get_bbox().extents]
        yield f" patch {' '.join(map(brief, data))} {patch.get_lw():g} alpha {patch.get_alpha()}"
    for text in axes.texts:
        place = brief([*text.get_position(), *getattr(text, "xy", ())])
        yield f" text {text.get_text()!r} {place} {text.get_size():g} {to_hex(text.get_color())}"
    yield from legend_lines(axes.get_legend())


def outline(name):
    """The lines that describe a drawing's captions and figures."""
    for part in DRAWINGS[name]():
        if isinstance(part, str):
            yield part
            continue
        yield f"figure {brief(part.get_size_inches())}"
        for axes in part.axes:
            yield from axes_lines(axes)
        for legend in part.legends:
            yield from legend_lines(legend)


def measured(line, slack):
    """A line's words and numbers. With `slack`, a length allows for another version of a font."""
    numbers = [
        pytest.approx(float(number), rel=1e-3, abs=0.025 if unit else 0) if slack else float(number)
        for number, unit in NUMBER.findall(line)
    ]
    return NUMBER.sub("", line), numbers


@pytest.mark.parametrize("name", DRAWINGS)
def test_a_figure_looks_as_it_did(name):
    pinned = EXPECTED.read_text(encoding="utf-8").partition(f"# {name}\n")[2].partition("\n\n")[0]
    for drawn, expected in zip(outline(name), pinned.splitlines(), strict=True):
        assert measured(drawn, False) == measured(expected, True), f"{drawn}\n{expected}"


if __name__ == "__main__":
    parts = ("\n".join([f"# {name}", *outline(name), "", ""]) for name in DRAWINGS)
    EXPECTED.write_text("".join(parts), encoding="utf-8")
