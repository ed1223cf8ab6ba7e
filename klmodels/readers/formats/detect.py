"""Which format some bytes are in. It is told from the contents."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from itertools import chain
from typing import IO, Any

from ... import limits
from ...errors import InputError
from ...tables.measurements import Doubt
from ..options import ReadOptions
from ..schema import ERROR_ROLES
from ..wording import some
from . import astronomy, delimited, evaluators, hepdata, latex, markup, objects, workbooks
from .decoding import decode
from .grid import Grid, Remark, check_grid, check_shape

_COMPRESSIONS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}
_OTHER_BINARIES = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image",
    rb"SIMPLE  = ": "a FITS file",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or netCDF file",
    rb"root\0": "a ROOT file",
    rb"RD[XAB][23]\n|X\n\0\0\0": "an R data file",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy array file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"SQLite format 3": "an SQLite database",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar": "a 7z, RAR or tar archive",
    rb"\{\\rtf": "an RTF document",
}
_OTHER_TEXTS = {
    r"(?is)\A\s*(<\?xml.{0,300}?)?<(!doctype html|html|table|body|div|meta)\b": "an HTML page",
    r"\A\s*<(\?xml|\w+ xmlns)": "an XML document",
    r"\Aversion https://git-lfs": "a Git LFS pointer to the data",
    r"\A[ \d]{3}[A-Z][A-Z ] {4}ADOPTED LEVELS": "an ENSDF data set",
    r"\A(#.*\n|---\n)*\w+:\n( +\w+: .*\n){2}": "YAML that is not HEPData's",
    r"\A(#.*\n|---\n|\w+:\n)* *- \{?\w+: .*\n +(- \{?)?\w+: ": "YAML that is not HEPData's",
}
_JSON_START = re.compile(r'\s*(\{\s*["}/]|\[\s*([\[{"\]]|/[/*]|[\d-][^\]\n]*(\n|\]\s*$)))')
_JSON_COMMENT = r"^\n{0,9}[ \t]*(?:(?://|#).*\n?|/\*(?s:.{0,5000}?)\*/\n?)"
_OTHER_ARCHIVES = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "xl/workbook.bin": "an xlsb workbook",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
}


def grids_of(data: bytes, options: ReadOptions, name: str = "") -> list[Grid]:
    """The tables that a file marks as separate: a workbook's sheets, LaTeX's tabulars and so on."""
    data, packing = _unpacked(data)
    grids = _binary_grids(data, options)
    if grids is None:
        text, notes, garbled = decode(data, options.encoding)
        grids = _text_grids(text, options, name)
        for grid in grids:
            grid.notes += notes
            grid.doubts += [Doubt(garbled, rule="encoding", flag="--encoding")] if garbled else []
    for grid in grids:
        grid.notes += packing
        check_grid(grid)
    return grids


def _not_read(kind: str) -> InputError:
    return InputError(f"it is {kind}, a format that is not read; save the table as CSV")


def _unpacked(data: bytes) -> tuple[bytes, list[str]]:
    """The contents of a compressed file, or of a zip archive of one file."""
    try:
        for name, (start, opener) in _COMPRESSIONS.items():
            if re.match(start, data):
                return _limited(opener(io.BytesIO(data))), [f"compressed with {name}"]
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX", name)]
            if len(names) == 1 and not workbooks.is_workbook(names):
                return _limited(archive.open(names[0])), [f"{names[0]} of a zip archive"]
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as why:
        raise InputError(f"it is a damaged workbook or compressed file ({why})") from why
    return data, []


def _limited(stream: IO[bytes]) -> bytes:
    with stream:
        data = stream.read(limits.FILE_BYTES + 1)
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"it unpacks to more than the limit of {limits.FILE_BYTES:,} bytes")
    return data


def _binary_grids(data: bytes, options: ReadOptions) -> list[Grid] | None:
    if data.startswith(b"PK\x03\x04"):
        return _archive_grids(data, options)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return workbooks.grids(data, "xls", options)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:200]):
        return [objects.parquet_grid(data)]
    for start, kind in _OTHER_BINARIES.items():
        if re.match(start, data):
            raise _not_read(kind)
    if any(re.match(start, data) for start, _ in _COMPRESSIONS.values()):
        raise InputError("it is compressed twice; unpack it first")
    return None


def _archive_grids(data: bytes, options: ReadOptions) -> list[Grid]:
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except zipfile.BadZipFile as error:
        raise InputError(f"it is a damaged workbook or zip archive ({error})") from error
    names = [member.filename for member in members]
    for name, kind in _OTHER_ARCHIVES.items():
        if name in names:
            raise _not_read(kind)
    if not workbooks.is_workbook(names):
        raise InputError(f"it is a zip archive of {some(names, 4)}; unpack it and name one file")
    most = limits.WORKBOOK_EXPANSION * limits.FILE_BYTES
    if sum(member.file_size for member in members) > most:
        raise InputError(f"it unpacks to more than the limit of {most:,} bytes")
    for name in (
        m.filename for m in members if "sheets/" in m.filename and m.file_size > 20 * limits.ROWS
    ):
        rows = len(
            re.findall(rb"</(?:v|is)></c></row>", zipfile.ZipFile(io.BytesIO(data)).read(name))
        )
        check_shape(rows - 1, 1, titles=0 if options.sheet is None else rows)
    return workbooks.grids(data, "ods" if "content.xml" in names else "xlsx", options)


def _json_grids(text: str) -> list[Grid]:
    """The tables of a JSON text. Its standard has no comments, but they are read as remarks."""
    start = re.match(rf"(?:{_JSON_COMMENT}){{0,1000}}", text, re.M)
    if not _JSON_START.match(text, start.end() if start else 0):
        return []
    comments = re.findall(_JSON_COMMENT, text, re.M)
    document = objects.json_document(re.sub(_JSON_COMMENT, "", text, flags=re.M))
    grids = hepdata.grids([document]) or [objects.json_grid(document)]
    for grid in grids:
        grid.remarks += [Remark("a comment", each.strip("/*# \t\n")) for each in comments[:200]]
    return grids


def _text_grids(text: str, options: ReadOptions, name: str) -> list[Grid]:
    lines = text.count("\n")
    if lines > 2 * limits.ROWS and len(re.findall(r"\S\n", text)) > 2 * limits.ROWS:
        raise InputError(f"it has {lines:,} lines; the limit is {limits.ROWS:,} rows")
    if grids := _json_grids(text):
        return grids
    if hepdata.is_yaml(text):
        return hepdata.yaml_grids(text)
    if grids := astronomy.grids(text):
        return grids
    for pattern, kind in _OTHER_TEXTS.items():
        if re.search(pattern, text[:5000]):
            raise _not_read(kind)
    if evaluators.is_ncb(text):
        return [evaluators.ncb_grid(text)]
    if text.startswith("# %ECSV"):
        return [markup.ecsv_grid(text, options)]
    if options.separator is None:
        errors = [*map(str, chain(options.uncertainty_column, *options.side_columns))]
        errors += (
            [str(c.number) for c in options.schema.having(*ERROR_ROLES)] if options.schema else []
        )
        if grids := latex.grids(text, errors) or markup.markdown_grids(text):
            return grids
        if grid := evaluators.avelib_grid(text):
            return [grid]
    grid = delimited.text_grid(text, options)
    return [evaluators.with_builder_header(grid, options, name.lower().endswith(".ncb"))]
