"""What holds for every public name: results show themselves, and a table may be a source."""

import importlib
import inspect
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hierarchical
import klmodels
import validation
from klmodels.notebook import ShownByFields, as_html

PACKAGES = (
    "klmodels klmodels.classical klmodels.figures klmodels.readers klmodels.resampling "
    "hierarchical validation validation.figures validation.sbc"
)
PUBLIC = {
    f"{package}.{name}": getattr(module, name)
    for package in PACKAGES.split()
    for module in [importlib.import_module(package)]
    for name in module.__all__
}
# What a user gives, or what serves to draw or compute. Any other class is taken for a result.
NOT_RESULTS = """
    Batch Component Data Design Execution Mark Method Model PanelPosterior Plate Profile ReadOptions
    Sampler Scenario Settings Substitute TauPrior ValueAxis Workspace
    ColumnAccount Conversion Field Doubt Interval Leaf Quantity RowAccount
"""


def test_every_result_shows_itself_in_a_notebook():
    classes = [each for each in PUBLIC.values() if inspect.isclass(each)]
    results = [each for each in classes if not issubclass(each, Exception)]
    plain = {each.__name__ for each in results if not hasattr(each, "_repr_html_")}
    assert sorted(plain - set(NOT_RESULTS.split())) == []


def test_labels_stay_text_in_a_notebook():
    table = klmodels.Measurements([1, 2, 4], 1.0, labels=["<i>", "b", "c"], unit="<i>")
    spec = {"datasets": 2, "methods": "mean/t", "scenario": {"name": "<i>", "size": 3}}
    results = (table, validation.simulate(spec))
    for page in (result._repr_html_() for result in results):
        assert "&lt;i&gt;" in page and "<i>" not in page


def test_the_parts_of_a_display():
    @dataclass
    class Found(ShownByFields):
        location: float = 299792458.125
        absent: None = None
        errors: dict = field(default_factory=lambda: {"<": np.arange(3)})
        _private: str = "secret"
        hidden: str = field(default="secret", repr=False)

    page = Found()._repr_html_()
    assert "<th>location</th><td>299792458.125</td>" in page
    assert "<th>&lt;</th><td>[0 1 2]</td>" in page
    assert "secret" not in page and "absent" not in page
    frame = pd.DataFrame({"x": [1 / 3]})
    assert "<td>0.33</td>" in as_html(frame, number="{:.2f}")
    assert "<th>0</th>" not in as_html(frame)
    assert "<th>row</th>" in as_html(frame.set_axis(["row"]))


def test_no_public_function_insists_on_a_table():
    functions = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
    insisting = [
        name
        for name, function in functions.items()
        for given in function.__annotations__.items()
        if given[0] != "return" and "Measurements" in str(given[1])
    ]
    # This one describes a reading that has happened.
    assert insisting == ["klmodels.readers.described_input"]


@pytest.mark.parametrize(
    "call",
    [
        klmodels.weighted_mean,
        hierarchical.integrate,
        klmodels.classical.largest_consistent_subset,
        klmodels.figures.central_window,
        lambda source: klmodels.figures.plot_ideogram(source, Figure().subplots()),
    ],
)
def test_a_source_stands_for_its_table(call):
    source = {"value": [1.0, 2.0, 4.0], "uncertainty": [1.0, 1.0, 2.0]}
    assert repr(call(source)) == repr(call(klmodels.read(source)))
