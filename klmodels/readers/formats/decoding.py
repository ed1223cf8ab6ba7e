"""From bytes to text."""

import codecs
import re
import unicodedata

from ...errors import InputError
from ..wording import brief

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What other code pages look like when they are taken for Windows-1252: characters that western
# text seldom has, three accented letters in a row, or a capital or a sign inside a word.
_NOT_WESTERN = re.compile(
    r"[\ufffdƒˆ˜‹›Ÿ¡¢¤¥¦¨¬¯¸¿÷‚]|[À-ÖØ-öø-ÿ]{3}|[¡-ÿ]{5}|"
    r"[a-z][À-ÖØ-ÞŠŒŽ]|[a-zA-Z][±³¹†‡‰„…§¾][a-z]{2}"
)


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str], str]:
    """The text with plain line ends, the notes on its encoding, and any doubt about it."""
    name = encoding or next((n for mark, n in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if name is None and head.count(0) > len(head) // 4:
        name = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    odd = None
    try:
        text, how = data.decode(name or "utf-8"), (name or "utf-8").upper()
    except UnicodeError as error:
        if name:
            raise InputError(f"it is not {name} text ({error}); name it with --encoding") from None
        text, how = data.decode(errors="replace"), "UTF-8, with stray bytes shown as \ufffd"
        odd = re.compile("\ufffd")
        if 3 * text.count("\ufffd") > len(re.findall(r"[^\0-\x7f]", text)):
            text, odd = data.decode("cp1252", errors="replace"), _NOT_WESTERN
            how = "not UTF-8, so taken as Windows-1252 (if labels look wrong, use --encoding)"
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding '{name}'; try utf-8, utf-16 or cp1252") from None
    text = unicodedata.normalize("NFC", text).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:  # fixed-width exports pad their texts with it
        text = re.sub(r'(?<=\w)\0+(?=[,;\t"\r\n])', "", text)
    if "\0" in text:
        raise InputError("it is neither text nor in a format that is read; save the table as CSV")
    text = _with_plain_lines(text)
    doubt = ""
    if odd and (match := odd.search(text)):
        line = text.count("\n", 0, match.start())
        shown = brief(text.split("\n", line + 1)[line])
        doubt = (
            f"line {line + 1} ('{shown}') is not Unicode and does not look like Windows-1252; "
            "name the encoding with --encoding, such as cp1251, shift_jis or mac_roman"
        )
    return text, [] if how == "UTF-8" else [f"encoding: {how}"], doubt


def _with_plain_lines(text: str) -> str:
    """The text with one kind of line end, and without the fences of a pasted block of code."""
    # Looking first saves a long file two slow passes.
    if any(end in text for end in "\r\x85\u2028"):
        text = re.sub("\r+\n|[\r\x85\u2028]", "\n", text)
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text
