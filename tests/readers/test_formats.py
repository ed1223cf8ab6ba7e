"""Workbooks, binary and compressed files, encodings, and the limits on all of them."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from odf import opendocument, table, text
from openpyxl.comments import Comment
from openpyxl.styles import Font
from readers.support import ERRORS, LABELS, VALUES, assert_known, from_text, written

from klmodels import InputError, limits

CSV = written("lab,value,error\n<s>,<x>,<u>").encode()
ROWS = [["lab", "value", "error"], *map(list, zip(LABELS, VALUES, ERRORS, strict=True))]
FRACTIONS = [ROWS[0], *([s, x, u / x] for s, x, u in ROWS[1:])]


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def xlsx(rows, percent=(), hidden=(), merged=None, edit=None):
    book = openpyxl.Workbook()
    sheet = book.active
    for row in rows:
        sheet.append(row)
    for column in percent:
        for row in range(2, len(rows) + 1):
            sheet.cell(row, column + 1).number_format = "0.0%"
    for row in hidden:
        sheet.row_dimensions[row + 1].hidden = True
    if merged:
        sheet.merge_cells(None, 2, merged + 1, len(rows), merged + 1)
    if edit:
        edit(sheet)
    return saved(book.save)


def xls(rows, percent=(), hidden=(), merged=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet", cell_overwrite_ok=True)
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell, xlwt.easyxf(num_format_str="0.0%" if c in percent else "0.0"))
        sheet.row(r).hidden = r in hidden
    if merged:
        sheet.merge(1, len(rows) - 1, merged, merged)
    return saved(book.save)


def ods(rows, percent=(), hidden=(), merged=None, repeated=1, hidden_column=None):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Sheet")
    if hidden_column is not None:
        sheet.addElement(table.TableColumn(numbercolumnsrepeated=hidden_column))
        sheet.addElement(table.TableColumn(visibility="collapse"))
    for r, row in enumerate(rows):
        visibility = "collapse" if r in hidden else "visible"
        line = table.TableRow(visibility=visibility, numberrowsrepeated=repeated)
        for c, cell in enumerate(row):
            span = {"numberrowsspanned": len(rows) - 1} if (r, c) == (1, merged) else {}
            if isinstance(cell, str):
                element = table.TableCell(valuetype="string")
                element.addElement(text.P(text=cell))
            else:
                kind = "percentage" if c in percent else "float"
                element = table.TableCell(valuetype=kind, value=cell, **span)
            line.addElement(element)
        sheet.addElement(line)
    book.spreadsheet.addElement(sheet)
    return saved(book.save)


@pytest.mark.parametrize("write", [xlsx, xls, ods])
class TestEveryWorkbook:
    def test_plain_numbers(self, write):
        found = from_text(write([["A title"], *ROWS]))
        assert_known(found)
        assert (found.labels, found.doubts) == (tuple(LABELS), ())

    def test_an_error_shown_as_a_percentage_is_relative(self, write):
        found = from_text(write(FRACTIONS, percent=[2]))
        assert_known(found)
        assert found.components[0].relative

    def test_a_percentage_beside_a_plain_error(self, write):
        fractions = [ROWS[0], *([s, x / 100, u / 100] for s, x, u in ROWS[1:])]
        assert_known(from_text(write(fractions, percent=[1, 2])))
        found = from_text(write(fractions, percent=[1]))
        assert_known(found)
        assert "--uncertainty-unit" in str(found.doubts[0])

    def test_a_hidden_row(self, write):
        data = write([*ROWS, ["Dd", 35.5, 1.5]], hidden=[4])
        (doubt,) = from_text(data).doubts
        assert (doubt.row, "--hidden skip" in doubt.message) == (3, True)
        assert_known(from_text(data, "--hidden skip"))
        assert not from_text(data, "--hidden read").doubts

    def test_a_merged_error_counts_in_each_row(self, write):
        rows = [["value", "stat", "syst"], [1.5, 3.0, 4.0], [2.5, 3.0], [3.5, 3.0]]
        assert from_text(write(rows, merged=2)).uncertainties.tolist() == [5, 5, 5]


def test_formats_comments_and_other_sheets_of_a_workbook():
    def with_units(sheet):
        for row in (2, 3, 4):
            sheet.cell(row, 2).number_format = '0.0" GeV"'
            sheet.cell(row, 3).number_format = '0" MeV"'
            sheet.cell(row, 3).value *= 1000

    def with_comment(sheet):
        sheet["C3"], sheet["C3"].comment = 1.2, Comment("k = 2", "")

    def struck(sheet):
        sheet["B2"].font = Font(strike=True)

    def with_copy(sheet):
        sheet.parent.copy_worksheet(sheet)

    assert_known(from_text(xlsx(ROWS, edit=with_units)))
    assert_known(from_text(xlsx(ROWS, edit=with_comment)))
    assert "row 2: struck out" in str(from_text(xlsx(ROWS, edit=struck)).doubts[0])
    assert "also a table in 'Sheet Copy'" in str(from_text(xlsx(ROWS, edit=with_copy)).doubts[0])
    assert not from_text(xlsx(ROWS, edit=with_copy), "--sheet Sheet").doubts


def test_a_hidden_column():
    def hide(sheet):
        sheet.column_dimensions["D"].hidden = True

    data = xlsx([["lab", "value", "stat", "syst"], *([*row, 1.5] for row in ROWS[1:])], edit=hide)
    assert from_text(data).doubts[0].column == "syst"
    assert_known(from_text(data, "--hidden skip"))


def test_a_column_of_formulas_does_not_vanish():
    rows = [[*ROWS[0], "extra"], *([*row, "=1/2"] for row in ROWS[1:])]
    assert from_text(xlsx(rows)).doubts[0].column == "extra"
    rows = [["value", "stat", "syst"], *([x, u, xlwt.Formula("1/2")] for _, x, u in ROWS[1:])]
    assert from_text(xls(rows)).doubts[0].column == "syst"


def parquet(columns, **schema):
    return saved(lambda stream: pq.write_table(pa.table(columns, **schema), stream))


def test_parquet_keeps_typed_digits_and_units():
    fields = [
        pa.field("lab", pa.string()),
        pa.field("mass", pa.float32(), metadata={"unit": "GeV"}),
        pa.field("error", pa.int64(), metadata={"unit": "MeV"}),
    ]
    found = from_text(parquet([LABELS, VALUES, [400, 600, 800]], schema=pa.schema(fields)))
    assert_known(found)
    assert (found.labels, found.unit) == (tuple(LABELS), "GeV")


def zipped(**members):
    def save(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(name, data)

    return saved(save)


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(table=data)]


@pytest.mark.parametrize("pack", PACKERS)
def test_compressed_files_and_their_limit(pack, monkeypatch):
    assert_known(from_text(pack(CSV)))
    with pytest.raises(InputError, match="damaged"):
        from_text(pack(CSV)[:-12])
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1,000 bytes"):
        from_text(pack(CSV + b"\n" * 2000))


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (b"%PDF-1.7\n1 0 obj", "PDF"),
        (b"<!DOCTYPE html><table><tr><td>1.5</td></tr></table>", "HTML"),
        (b'<?xml version="1.0"?><table/>', "HTML"),
        (b'<?xml version="1.0"?><data/>', "XML"),
        (b"SIMPLE  =                    T", "FITS"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"root\0\0\xf4", "ROOT"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data"),
        (saved(lambda stream: np.save(stream, VALUES)), "NumPy"),
        (zipped(**{"word/document.xml": "", "[Content_Types].xml": ""}), "Word"),
        (zipped(a=CSV, b=CSV), "zip archive of a, b"),
        (b"- label: A\n  value: 1.5\n- label: B\n  value: 2.5\n", "YAML"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
        (b"dependent_variables: [{values: 3}]", "HEPData's layout"),
        (b"\xd0\xcf\x11\xe0 and no more", "xls workbook"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_a_format_that_is_not_read_is_named(data, name):
    with pytest.raises(InputError, match=name):
        from_text(data)


@pytest.mark.parametrize(
    ("label", "codec"),
    [("Иванов", "cp1251"), ("産総研", "shift_jis"), ("计量院", "gbk"), ("Müller", "mac_roman")],
)
def test_another_code_page_draws_a_doubt(label, codec):
    data = CSV.replace(b"Aa", label.encode(codec))
    assert "line 2" in str(from_text(data).doubts[0])
    settled = from_text(data, f"--encoding {codec}")
    assert (settled.labels[0], settled.doubts) == (label, ())


def test_a_refusal_mentions_a_doubtful_encoding():
    with pytest.raises(InputError, match=r"--value-column\n.*--encoding"):
        from_text(written("lab,Age,2σ\n<s>,<x>,<2*u>").encode("gbk"))


def test_western_text_draws_none():
    assert not from_text("lab,t (µs)\nGonçalves São,1.5 ± 0.1\nØ’Núñez,2±1".encode("cp1252")).doubts


@pytest.mark.parametrize("separator", [",", " ", "&"])
def test_too_many_columns(separator):
    line = separator.join(["1.5"] * (limits.COLUMNS + 5)) + "\\\\" * (separator == "&") + "\n"
    with pytest.raises(InputError, match="columns; the limit is 5,000"):
        from_text(3 * line)


@pytest.mark.parametrize("flags", ["", "--value-column nothing", "--value-column c1"])
def test_a_message_lists_only_a_few_columns(flags):
    names = [f"c{k}" for k in range(300)]
    with pytest.raises(InputError) as refusal:
        from_text(",".join(names) + ("\n" + ",".join(["1.5"] * 300)) * 2, flags)
    assert len(str(refusal.value)) < 400


def test_small_files_that_stand_for_huge_tables(monkeypatch):
    with pytest.raises(InputError, match="rows; the limit"):
        from_text(ods(ROWS, repeated=10**8))
    monkeypatch.setattr(limits, "ROWS", 10)
    for data in (parquet({"value": [1.5] * 200}), xlsx([[1.5]] * 200), xls([[1.5]] * 200)):
        with pytest.raises(InputError, match="rows; the limit is 10"):
            from_text(data)
    monkeypatch.setattr(limits, "CELLS", 1000)
    aliased = "dependent_variables: [&v {values: [&x {value: 1}" + ", *x" * 20 + "]}" + ", *v" * 20
    with pytest.raises(InputError, match="cells or more; the limit"):
        from_text(aliased + "]")


def test_show_loads_nothing_heavy_for_a_plain_table():
    code = """
import sys
from klcli.main import main
sys.argv = ["klmodels", "show", "-"]
try:
    main()
finally:
    print({"jax", "pandas", "pint", "yaml", "openpyxl", "pyarrow"} & {*sys.modules})
"""
    data = written("lab,Age (Ma),2σ (Ma),note\n<s>,<x>,<2*u>,ok\nPDG,35,1,ok").encode()
    done = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True, check=True)
    lines = [line.split() for line in done.stdout.decode().splitlines()]
    assert ["line", "3", "Bb", "31.5", "0.6"] in lines
    assert ["4", "note", "ok", "unused"] in lines
    assert lines[-1] == ["set()"]
    assert "warning: line 5 (PDG)" in done.stderr.decode()
