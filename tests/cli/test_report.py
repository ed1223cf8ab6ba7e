"""The page, the figures and LaTeX, with labels that look like markup."""

import csv
import html
import io
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import klmodels
import validation
from klcli.render import latex
from klcli.render.blocks import Bullets, Lead, Section, Table
from klmodels.figures import new_figure, plot_ideogram, style
from klmodels.figures.ideogram import ideogram
from validation.figures import comparison_plates

LABELS = ["<b>x</b>", "=1+1", "TR&D_96 $a", "[red] $\\frac$ 100% #1 Müller τ 中"]
METHODS = ("--methods", "bayes-normal/exact,weighted/birge,mfv/bootstrap", "--replicates", 500)
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


@pytest.fixture
def hostile(file):
    text = io.StringIO()
    rows = zip(LABELS, (10.1, 10.4, 12.0, 11.3), (0.1, 0.3, 0.2, 0.4), LABELS, strict=True)
    csv.writer(text).writerows([("label", "value", "uncertainty", "group"), *rows])
    return file(text.getvalue(), "a_&b.csv")


def plates(table, methods):
    return {
        p.name: p for p in comparison_plates(validation.compare(table, methods, replicates=500))
    }


def test_labels_stay_text_on_the_terminal_and_the_page(run, hostile, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    out = run("combine", hostile, *METHODS, "--report", "r.html").out
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(label in out and label in html.unescape(page) for label in LABELS)
    assert "<b>x" not in page
    assert re.findall(r"<h2>(.*)</h2>", page) == [
        *("Result", "What to worry about", "Measurements", "Methods side by side"),
        *("Legend and priors", "Groups", "Further details"),
        *("Influence", "Resampling"),
        *("Iterations", "Posterior", "Methods and references", "Input", "Schema", "Provenance"),
    ]
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert klmodels.read(tmp_path / hostile).sha256 in page


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_a_browser_shows_every_figure_within_the_window(run, hostile, tmp_path):
    run("combine", hostile, *METHODS, "--report", "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    # The page allows no script, so the measuring is done by a page around it.
    (tmp_path / "frame.html").write_text(
        f'<meta charset="utf-8"><iframe width="420" srcdoc="{html.escape(page)}"></iframe>'
        """<script>onload = () => {
            const page = frames[0].document, root = page.documentElement;
            document.body.textContent = [
                [...page.images].filter(image => image.naturalWidth > 0).length,
                root.scrollWidth <= root.clientWidth,
                page.body.innerText.includes("<b>x</b>"),
            ].join(" ");
        }</script>""",
        encoding="utf-8",
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    target = (tmp_path / "frame.html").as_uri()
    command = [CHROMIUM, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", target]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    assert "<body>7 true true" in shown.stdout


def typeset(folder, preamble):
    """What pdflatex says of a paper that holds t.tex."""
    (folder / "paper.tex").write_text(preamble + r"\begin{document}\input{t}\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    return done.stdout


@needs_latex
@pytest.mark.parametrize("table", ["hostile", "clock"])
def test_latex_compiles_and_fits_the_page(run, table, request, tmp_path):
    source = request.getfixturevalue(table)
    run("combine", source, *METHODS, "--equivalence", "--prior-sensitivity", "--output", "t.tex")
    assert (tmp_path / "t.tex").read_bytes().isascii()
    said = typeset(tmp_path, r"\documentclass{article}\usepackage{booktabs}\textwidth=16cm")
    assert "Overfull" not in said


@needs_latex
def test_long_notes_run_on_and_a_wide_table_is_shrunk_or_reported(tmp_path):
    table = Table(list("abcdefgh"), [["x", *["1.2345 +0.0016 -0.0013"] * 7]] * 30)
    notes = Bullets(["A note of some length. " * 12] * 25)
    (tmp_path / "t.tex").write_text(latex.render([Section("Wide", [table, notes])]))
    shrunk = typeset(tmp_path, r"\documentclass{article}\usepackage{booktabs,graphicx}")
    plain = typeset(tmp_path, r"\documentclass{article}\usepackage{booktabs}")
    assert ("Overfull" in shrunk, "load graphicx" in plain) == (False, True)
    assert "too large" not in shrunk + plain


@pytest.mark.parametrize(
    ("number", "written"),
    [
        ("(5.1 +0.4 -0.2)e-11", r"$(5.1^{+0.4}_{-0.2})\times10^{-11}$"),
        ("-881.0(+16-13)", "$-881.0(^{+16}_{-13})$"),
    ],
)
def test_latex_sets_the_answer_as_it_sets_a_cell(number, written):
    blocks = [Lead(f"{number} s"), Table(["name", "result"], [["--x", number]])]
    text = latex.render([Section("Result", blocks)])
    assert f"-{{}}-x & {written}" in text and f"{written} s." in text


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_figures_are_written_in_each_format(run, hostile, tmp_path, suffix, start):
    # The report, and the page's downloads, have them as SVG.
    flags = ("--methods", "weighted/birge", "--figures", "f", "--figure-format", suffix)
    assert run("combine", hostile, *flags).code == 0
    written = {path.name: path.read_bytes() for path in (tmp_path / "f").iterdir()}
    assert set(written) == {f"{n}.{suffix}" for n in ("forest", "methods", "ideogram", "influence")}
    assert all(content.startswith(start) for content in written.values())


def test_dollars_in_a_label_are_drawn_as_typed():
    import matplotlib

    figure, axes = new_figure()
    axes.set_title(style.literal("$a and b$"))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert b">$a and b$</text>" in style.to_bytes(figure, "svg")


def test_seventeen_digit_values_are_drawn_apart(clock, tmp_path):
    drawn = plates(tmp_path / clock, "bayes-normal/exact,mfv/bootstrap")
    forest = drawn["forest"].figure.axes[0]
    assert forest.get_xlabel() == "value − 429228004229873.0 (Hz)"
    assert forest.lines[0].get_xdata() == pytest.approx([0.01, 0.02, 0.03, 0.04], abs=1e-15)
    for name in ("methods", "ideogram", "resampling", "posterior-bayes-normal-exact"):
        low, high = drawn[name].figure.axes[0].get_xlim()
        assert -0.05 < low < 0.025 < high < 0.1, name
    assert drawn["histories"].figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(0.025)


def test_the_posterior_curve_is_a_density(data, tmp_path):
    figure = plates(tmp_path / data, "bayes-normal/exact")["posterior-bayes-normal-exact"].figure
    points, density = figure.axes[0].lines[0].get_data()
    assert np.trapezoid(density, points) == pytest.approx(0.99, abs=1e-3)


def test_the_ideogram_gives_each_row_an_area_inverse_to_its_error():
    points = np.linspace(-50, 50, 20_001)
    curve = ideogram(np.array([-20.0, 20.0]), np.array([1.0, 3.0]), points)
    halves = [np.trapezoid(curve[side], points[side]) for side in (points < 0, points > 0)]
    assert halves == pytest.approx([0.75, 0.25])
    with pytest.raises(klmodels.InputError, match="needs uncertainties"):
        plot_ideogram(klmodels.Measurements([1, 2]), new_figure()[1])


def test_two_hundred_rows_are_all_labelled():
    labels = [f"A laboratory with a remarkably long name, campaign {row}" for row in range(200)]
    drawn = plates(klmodels.Measurements(np.sin(np.arange(200)), labels=labels), "mean/t")
    sheets = [plate.figure.axes[0] for plate in drawn.values() if plate.topic == "forest"]
    ticks = [tick.get_text() for axes in sheets for tick in axes.get_yticklabels()]
    assert [int(tick.split()[-1]) for tick in ticks] == list(range(200))
    assert len({axes.get_xlim() for axes in sheets}) == 1


def test_a_very_long_table_gives_a_small_page(run, file, tmp_path):
    rows = "".join(f"{value:.4f},1\n" for value in np.sin(np.arange(20_000)))
    source = file("value,uncertainty\n" + rows)
    assert run("combine", source, "--methods", "weighted/birge", "--report", "r.html").code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert len(page) < 2_000_000
    assert "19,500 more rows are not shown" in page
    assert "One row in 10 is drawn" in page
