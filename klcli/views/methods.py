"""The sections of `methods`: the registry by family, with what each method uses and cites."""

from collections.abc import Sequence

from validation.methods.catalogue import HEADLINE, SETS
from validation.methods.interface import Method
from validation.methods.registry import methods_available

from ..render.blocks import Bullets, Facts, Section, Table
from .results import family_headings
from .wording import KINDS

# What a method takes from a table, and how it runs: by the field that says so, a letter and words.
USES = {
    "needs_uncertainties": ("u", "needs uncertainties"),
    "uses_correlations": ("c", "uses correlations"),
    "uses_both_sides": ("a", "uses both sides of asymmetric errors"),
    "uses_dof": ("d", "uses degrees of freedom"),
    "uses_groups": ("g", "uses groups"),
    "uses_covariates": ("x", "uses covariates"),
    "on_device": ("D", "runs on the device that --device names; the rest run on the CPU"),
    "samples": ("s", "samples by NUTS, which is slow"),
}
_FIELDS = ("name", "kind", "summary", "family", *USES, "references")


def by_family(methods: Sequence[Method]) -> list[Method]:
    """The methods with each family together, in the order in which the families first come."""
    families = list(dict.fromkeys(method.family for method in methods))
    return sorted(methods, key=lambda method: families.index(method.family))


def uses(method: Method) -> str:
    """Its letters of `USES`."""
    return "".join(letter for field, (letter, _) in USES.items() if getattr(method, field))


def sections() -> list[Section]:
    """Every registered method, and the numbered references."""
    available = methods_available()
    listed = by_family(available)
    sources = list(dict.fromkeys(source for method in listed for source in method.references))

    def row(method: Method) -> list[str]:
        numbers = sorted(sources.index(source) + 1 for source in method.references)
        name = f"{method.name} *" if method.name in SETS["default"] else method.name
        return [name, method.kind, uses(method), f"{method.summary} {numbers or ''}".rstrip()]

    headings = family_headings([method.family for method in listed])
    table = Table(["method", "kind", "uses", "what it is"], map(row, listed), headings=headings)
    notes = [
        f"* runs by default; {HEADLINE} comes first. --methods also takes an estimator, such as "
        f"mfv, for all its intervals, or a set: {', '.join(SETS)}, all.",
        "; ".join(f"{letter} {meaning}" for letter, meaning in USES.values()) + ".",
        *(f"{kind}: {meaning}." for kind, meaning in KINDS.items()),
    ]
    entries = [{field: getattr(method, field) for field in _FIELDS} for method in available]
    data = {"headline": HEADLINE, "methods": entries, "sets": SETS}
    numbered = {f"[{number}]": source for number, source in enumerate(sources, 1)}
    return [
        Section("", [table, Bullets(notes)], data=data),
        Section("References", [Facts(numbered)]),
    ]
