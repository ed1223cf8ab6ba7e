"""Units and powers of ten. Pint converts, and is imported only when two units differ."""

import re
from decimal import Decimal
from functools import cache, lru_cache
from typing import Any, NamedTuple

from ..errors import InputError
from .numerals import tidy

DAYS_IN_A_YEAR = "365.2422"  # the tropical year, as in evaluations of nuclear half-lives

_PREFIXED = "eV|s|Hz|m|g|K|V|J|W|Pa|Bq|Ci|mol|L|l|pc|Jy|Gy|Sv|Ω|ohm|Ohm|N|T|A|F|rad|Gal|bar|Da"
_YEARS = r"(?:[kMG]?(?:yrs?|y|a)|years?)"
_ATOM = (
    rf"(?:[afpnμumckMGT]?(?:{_PREFIXED})|[afpnμum]?b(?:arns?)?|{_YEARS}|[KMGT]EV|[kmgt]ev|[FPNM]B|"
    r"MUB|min|h|hr|d|(?:day|hour|minute|second)s?|sec|u|amu|c|AU|au|ly|Å|m?mag|dex|deg|[mμu]as|"
    r"arc(?:sec|min)|"
    r"°[CF]?|deg[CF]|(?:wt|at|mol|vol)\.? ?%|%|‰|pp[mbt]|pcm|dB|k?cal|erg|sr|atm|Torr)"
)
_FACTOR = rf"{_ATOM}(?:(?:\^|\*\*)?-?\d)?"
_UNIT = re.compile(rf"(?:1 ?/ ?)?{_FACTOR}(?:(?: ?[/*·.] ?| )\(?{_FACTOR}\)?){{0,5}}")
_POWER = re.compile(
    r"(?:([×x*]) ?)?(?<![\d.])(?:10 ?(?:\^|\*\*) ?\(?([+-]?\d{1,3})\)?|1[eE]([+-]?\d{1,3})|"
    r"10(-\d{1,2})|(?<=[×x*])1(0{2,9})|(?<=[×x*] )1(0{2,9}))(?![\d.])"
)
_SPELLINGS = {
    "percent": "%",
    "pct": "%",
    "PCT": "%",
    "PER-CENT": "%",
    "per cent": "%",
    "EV": "eV",
    "permil": "‰",
    "permille": "‰",
    "MUB": "μb",
    **{name.upper(): name for name in ("fb", "pb", "nb", "mb")},
    **{case(p + "eV"): p + "eV" for p in "kMGT" for case in (str.upper, str.lower)},
    # ENSDF writes times in capitals.
    **{name.upper(): name for name in ("y", "d", "h", "s", "ms", "us", "ns", "ps")},
}
del _SPELLINGS["mev"]  # milli or mega
_RAISED = str.maketrans("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻")
_FRACTIONS = {"%": -2, "‰": -3, "pcm": -5, "ppm": -6, "ppb": -9, "ppt": -12}
# Metrologists' spelling of a fraction, as in μΩ/Ω. Those of grams and moles are concentrations.
_RATIO = re.compile(r"([mμunpf])(Ω|[oO]hm|V|A|Hz|F|H|W|K|m|s|Pa|N|Gy) ?/ ?\2")
# Kinds of quantity that share a dimension, and the units that belong to only one of them.
_KINDS = {
    "absorbed dose": r"Gy|gray|rads",
    "equivalent dose": r"Sv|sievert|rem\b",
    "torque": r"(?:N|gf|lbf)[ ·.*](?:[cm]?m|ft|in)$|^(?:m|ft|in)[ ·.*](?:N|kgf|lbf)$",
    "energy": r"^[a-zμA-Z]?(?:J|eV|cal|erg|W[ ·.*]?[hs])$",
    "apparent power": r"V[ ·.*]?A$",
    "active power": r"^[a-zμA-Z]?W$",
    "activity": r"Bq|Ci\b",
    "count rate": r"\bcps\b",
    "flux density": r"^[mμk]?G$|gauss",
    "field strength": r"Oe$|oersted",
}
# What a percentage is a fraction of.
_PERCENT_OF = {"wt": "g", "at": "mol", "mol": "mol", "vol": "L"}


class Factor(NamedTuple):
    """A value in the old unit times `factor`, plus `offset`, is in the new. `text` says so."""

    factor: Decimal
    offset: Decimal = Decimal(0)
    text: str = ""
    uses_year: bool = False


def spelt(unit: str) -> str:
    """A unit in its usual spelling."""
    return _SPELLINGS.get(unit, unit)


def as_written(unit: str, text: str) -> str:
    """A unit with raised exponents, if that is how `text` has it."""
    raised = re.sub(r"\^([-+]?\d+)", lambda match: match[1].translate(_RAISED), unit)
    return raised if set(raised) - set(unit) <= set(text) else unit


@lru_cache(maxsize=10_000)
def is_unit(text: str) -> bool:
    """Whether text is a common unit, such as "mg/kg". Rare ones would be taken for labels."""
    return len(text) < 40 and bool(_UNIT.fullmatch(spelt(tidy(text))))


def find_power(text: str) -> re.Match[str] | None:
    """Where text has a power of ten, such as "×10^-3" or "1e-6"."""
    return _POWER.search(text)


@lru_cache(maxsize=1000)
def split_power(unit: str) -> tuple[int, str]:
    """A unit's power of ten, and the rest of it."""
    match = find_power(unit)
    if not match:
        return 0, unit
    power = int(match[2] or match[3] or match[4] or len(match[5] or match[6]))
    return power, unit.replace(match[0], "").strip(" *·×")


def fraction_power(unit: str) -> int | None:
    """The power of ten of a unit of fractions, such as "%" or "ppm"; None for any other."""
    if ratio := _RATIO.fullmatch(unit):
        return -3 * ("mμnpf".index(ratio[1].replace("u", "μ")) + 1)
    return _FRACTIONS.get(spelt(unit).lower())


def is_concentration(unit: str) -> bool:
    """Whether a unit is a pure number, such as "ppm" or "mg/kg"."""
    ratio = re.fullmatch(r"[pnμumk]?(g|mol|[lL])(?:/[pnμumk]?\1| [pnμumk]?\1\^?-1)", unit)
    return bool(ratio) or unit.endswith("%") or fraction_power(unit) is not None


def root_of(squared: str, unit: str) -> str:
    """The unit of a standard deviation, given that of its variance and the value's `unit`."""
    power, name = split_power(squared)
    if power % 2:
        raise InputError(
            f"a variance in '{squared}' is unclear; give it in the value's unit, squared"
        )
    name = re.sub(r"^\(?(.*?)\)?(?:\^|\*\*)?2$", r"\1", name)
    return squared if squared == unit else f"{f'1e{power // 2}' if power else ''} {name}".strip()


@lru_cache(maxsize=1000)
def conversion(old: str, new: str) -> Factor | None:
    """How to convert between two units; None if they are unknown or of different kinds."""
    (old_power, old_name), (new_power, new_name) = (split_power(tidy(u)) for u in (old, new))
    # "Before present" tells from when an age counts, and not its unit.
    old_name, new_name = (spelt(name.removesuffix(" BP")) for name in (old_name, new_name))
    names = [old_name, new_name]
    found: tuple[Decimal, Decimal] | None = (Decimal(1), Decimal(0))
    if old_name != new_name:
        # Beside another time, "m" is the minute of nuclear tables. Beside "mGy", "Gy" is the gray.
        minutes = ["min" if name in ("m", "M") else name for name in names]
        grays = [name.replace("Gy", "gray") for name in names]
        names = next((each for each in (names, minutes, grays) if _by_pint(*each)), names)
        found = _by_pint(*names)
    if found is None:
        return None
    factor = found[0].scaleb(old_power - new_power)
    offset = found[1].scaleb(-new_power)
    years = [bool(re.search(rf"\b{_YEARS}\b", name)) for name in names]
    text = f"1 {old} = {float(factor):.10g} {new}".strip()
    text = text if old_name or new_name else f"times {float(factor):.10g}, from {old} to {new}"
    text += f", from a zero at {float(offset):.10g} {new}" if offset else ""
    uses_year = years[0] != years[1]
    text += f" (a year is {DAYS_IN_A_YEAR} days)" if uses_year else ""
    return Factor(factor, offset, text, uses_year)


@lru_cache(maxsize=1000)
def _by_pint(old: str, new: str) -> tuple[Decimal, Decimal] | None:
    # Pint evaluates arithmetic, so it is only shown names with small exponents.
    plain = r"(?:1 ?/)?(?:[^\W\d]|[%‰°/ ()·.]|\*(?!\*)|(?<=[^\W\d])(?:\^|\*\*)?-?\d(?![\d^*]))+"
    if not all(len(name) < 40 and re.fullmatch(plain, name) for name in (old, new)):
        return None
    registry = _registry()
    try:
        if not _same_kind(old, new):
            return None
        zero, one = (
            registry.Quantity(Decimal(x), _for_pint(old)).to(_for_pint(new)).magnitude
            for x in (0, 1)
        )
    except Exception:  # Pint's parser raises errors of many kinds for text that is no unit
        return None
    # Twenty digits drop the rounding of Pint's own divisions, as in 59.99...9 minutes.
    factor, offset = (Decimal(f"{Decimal(x):.20g}").normalize() for x in (one - zero, zero))
    return factor, offset


def _same_kind(old: str, new: str) -> bool:
    """Whether two units of one dimension also measure one kind of quantity, as Hz and rad/s do not.

    Pint keeps angles, counts and bits among the base units, though they have no dimension.
    """
    registry = _registry()
    if len({str(registry.get_root_units(_for_pint(unit))[1]) for unit in (old, new)}) > 1:
        return False
    kinds = [_kinds(old), _kinds(new)]
    # A bare ppm may be a fraction of anything, and a dose is an energy per mass.
    return not all(kinds) or kinds[0] == kinds[1]


def _kinds(unit: str) -> set[str]:
    """The kinds of quantity that a unit belongs to. A fraction's is the dimension of its parts."""
    kinds = {kind for kind, names in _KINDS.items() if re.search(names, unit)}
    ratio = re.fullmatch(r"(\w+)\.? ?%|(.+?) ?/.+|(\S+?)[ ·.*]\S+-\d", unit)
    if ratio and not _registry().get_dimensionality(_for_pint(unit)):
        part = _PERCENT_OF.get(ratio[1]) or ratio[2] or ratio[3]
        kinds.add(f"fraction of {_registry().get_dimensionality(_for_pint(part))}")
    return kinds


def _for_pint(unit: str) -> str:
    unit = re.sub(r"\b([kMG]?)(?:yrs?|y|a|years?)\b", r"\1tabulated_year", unit)
    unit = unit.replace("Ohm", "ohm").replace("Torr", "torr").replace("AU", "au")
    unit = re.sub(r"\b[uμ]as\b", "microarcsecond", unit)
    unit = re.sub(r"(?:(?:wt|at|mol|vol)\.? ?)?%", "percent", unit).replace("‰", "permille")
    return re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", re.sub(r"[·.]", " ", unit))


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(non_int_type=Decimal)
    registry.define(f"tabulated_year = {DAYS_IN_A_YEAR} * day")
    registry.define("jansky = 1e-26 * watt / meter ** 2 / hertz = Jy")
    registry.define("mag = [magnitude]")
    for name in ("pcm", "ppb", "ppt"):
        registry.define(f"{name} = 1e{_FRACTIONS[name]}")
    return registry
