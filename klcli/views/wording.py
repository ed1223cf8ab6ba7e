"""What the numbers are, in the same words in every format."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

Remark = TypeVar("Remark", bound=Hashable)

KINDS = {
    "confidence": "meant to cover the true value at this level if the method's assumptions hold",
    "credible": "holds this much posterior probability, given the model and its priors",
    "descriptive": "the spread of resampled estimates or of values, with no promise of coverage",
}
SCALES = "A scale describes the spread of the data; it is not a standard error."
# The mark of a result that has a warning.
FLAG = "(!)"


def percent(level: float) -> str:
    """A level as a percentage, never rounded up to 100."""
    return f"{100 * level:.12g}%"


def sentence(text: str) -> str:
    """`text` with one full stop."""
    return text.rstrip(". ") + "."


def from_source(source: str) -> str:
    """The words that say where a table came from, if that is known."""
    return source and f" from {'standard input' if source == '-' else source}"


def counted(count: int, noun: str) -> str:
    """A count and its noun."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def probability(chance: float) -> str:
    """A probability to two places, which never claims certainty."""
    return ">0.99" if chance > 0.99 else "<0.01" if chance < 0.01 else f"{chance:.2f}"


def first_few(items: Sequence[str], most: int, rest: str = "more") -> list[str]:
    """At most `most` of the items, and then a count of the `rest`."""
    more = len(items) - most
    return [*items[:most], f"{more:,} {rest}"] if more > 0 else list(items)


def names_of(pairs: Iterable[tuple[str, Remark]]) -> dict[Remark, list[str]]:
    """From pairs of a name and a remark, the names that each remark was made about."""
    names: dict[Remark, list[str]] = {}
    for name, remark in dict.fromkeys(pairs):
        names.setdefault(remark, []).append(name)
    return names
