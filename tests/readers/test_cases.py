"""Small made-up files in the shapes of real ones. expected.json has the right readings."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from readers.support import keywords

from klmodels import InputError, read

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
# Where no reading is plain: the flags that the message must name, and which must then settle it.
SETTLED = {
    "unnamed_systematics.csv": "--uncertainty-column rest",
    "ensdf.txt": "--notation ensdf",
    "ensdf_cell.csv": "--notation ensdf",
    "bounds.csv": "--bounds-level 0.95",
    "summary_row.csv": "--exclude KCRV",
    "two_tabulars.tex": "--table 1",
    "epoch_first.txt": "--value-column 2",
    "correlation_rows.csv": "--exclude rho_exp --exclude rho_all",
}
REFUSED = {"two_nuclides.csv": "--by nuclide.*--select", "formulas_without_values.xlsx": "formula"}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_case(case):
    path, options = FOLDER / case["file"], keywords(case["flags"])
    if case["file"] in REFUSED:
        with pytest.raises(InputError, match=REFUSED[case["file"]]):
            read(path, **options)
        return
    if case["accept"] != "reading" and case["file"] in SETTLED:
        try:
            (message,) = read(path, **options).doubts
            assert "doubt" in case["accept"]
        except InputError as error:
            message = error
        assert SETTLED[case["file"]].split()[0] in str(message)
        options |= keywords(SETTLED[case["file"]])
    if case["file"] == "sd_beside_n.csv":  # the value is named, so the sample size must be too
        options |= keywords(read(path, **options).doubts[0].flag)
    table = read(path, **options).consensus
    assert not table.doubts
    assert_allclose(table.values, case["values"], rtol=1e-7)
    assert_allclose(table.uncertainties, case["uncertainties"], rtol=1e-4)
