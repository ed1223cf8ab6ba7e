"""What a workbook hides, and what its other sheets say, is used or left out as the notes tell."""

import pytest
from readers.support import ERRORS, assert_known, from_text
from readers.test_formats import ROWS, ods, xls, xlsx

DOUBLED = [ROWS[0], *([s, x, 2 * u] for s, x, u in ROWS[1:])]
OTHER = [ROWS[0], ["Dd", 5.5, 1.5], ["Ee", 6.5, 1.5]]


def book(rows, hidden=(), **others):
    def add(first):
        for name, content in others.items():
            sheet = first.parent.create_sheet(name)
            for row in content:
                sheet.append(row)
            sheet.sheet_state = "hidden" if name in hidden else "visible"

    return xlsx(rows, edit=add)


def test_the_notes_name_the_sheet_and_those_that_are_hidden():
    assert from_text(book(ROWS)).notes[0] == "sheet 'Sheet' of a workbook"
    data = book(ROWS, ["old"], old=OTHER, empty=[["nothing"]])
    assert from_text(data).notes[:2] == (
        "sheet 'Sheet' of a workbook; choose another with --sheet",
        "hidden sheets, not read: 'old'",
    )
    for name in ("old", "2"):
        chosen = from_text(data, f"--sheet {name}")
        assert chosen.labels == ("Dd", "Ee")
        assert "hidden" not in " ".join(chosen.notes)


@pytest.mark.parametrize("flags", ["", "--sheet Sheet"])
def test_a_cover_speaks_for_the_sheets_that_it_does_not_rule_out(flags):
    cover = [["Errors are 2 sigma"], ["version", 2], ["pages", 3, 4]]
    assert_known(from_text(book(DOUBLED, about=cover), flags))
    assert_known(from_text(book(ROWS, ["about"], about=cover), flags))
    assert_known(from_text(book(ROWS, about=[*cover, ["runs", 5, 6]]), flags))
    assert_known(from_text(book(ROWS, about=[["Errors in tin are 2 sigma"]], tin=OTHER), flags))
    both = [["Sheet, tin: errors are 2 sigma"]]
    assert_known(from_text(book(DOUBLED, about=both, tin=OTHER), flags))


def test_an_earlier_sheet_of_values_is_a_rival_and_a_later_one_is_not():
    values = [["lab", "value"], ["Dd", 5.5], ["Ee", 6.5]]
    (doubt,) = from_text(book(values, data=ROWS)).doubts
    assert str(doubt).endswith("confirm that with --sheet data, or pass --sheet Sheet")
    assert not from_text(book(ROWS, data=values)).doubts
    assert not from_text(book([["page", 1], ["part", 2]], data=ROWS)).doubts


def hiding(rows, row, column):
    """The same sheet in each format that can hide a row and a column, both counted from 0."""

    def narrow(sheet):
        sheet.column_dimensions["ABCDE"[column]].hidden = True

    return [xlsx(rows, hidden=[row], edit=narrow), ods(rows, hidden=[row], hidden_column=column)]


def test_hidden_rows_and_columns_are_doubted_read_or_skipped():
    rows = [
        ["lab", "value", "stat", "syst"],
        *([*r, 0.5] for r in ROWS[1:]),
        ["Dd", 31.1, 1.0, 0.5],
    ]
    for data in hiding(rows, 4, 3):
        doubts = [str(doubt).partition(";")[0] for doubt in from_text(data).doubts]
        assert doubts == [
            "row 5: hidden in the sheet, but used",
            "'syst' is hidden in the sheet, but used",
        ]
        read = from_text(data, "--hidden read")
        assert (len(read), len(read.components), read.doubts) == (4, 2, ())
        assert "skipped" not in " ".join(read.notes)
        skipped = from_text(data, "--hidden skip")
        assert_known(skipped)
        assert "skipped as hidden or struck out: row 5, column 4" in skipped.notes


def test_a_merged_cell_fills_just_the_rows_that_it_spans():
    rows = [[*ROWS[0], "group"], [*ROWS[1], "beam"], ROWS[2], [*ROWS[3], "bottle"]]
    merged = from_text(xlsx(rows, edit=lambda sheet: sheet.merge_cells("D2:D3")))
    assert merged.groups == ("beam", "beam", "bottle")
    assert from_text(xls(ROWS, merged=2)).uncertainties.tolist() == [ERRORS[0]] * 3
