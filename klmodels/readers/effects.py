"""The effect of a treatment from the summaries of two arms, as metafor's `escalc` defines it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..errors import InputError

Arm = Sequence[float]


def _check_samples(*arms: Arm) -> None:
    if any(deviation < 0 or count < 1 for _, deviation, count in arms):
        raise InputError("an arm needs a standard deviation from 0, and a size from 1")


def _mean_difference(treated: Arm, control: Arm) -> tuple[float, float]:
    _check_samples(treated, control)
    return treated[0] - control[0], sum(sd * sd / n for _, sd, n in (treated, control))


def _hedges_g(treated: Arm, control: Arm) -> tuple[float, float]:
    """The difference over the pooled deviation, with the exact correction of its bias."""
    _check_samples(treated, control)
    dof = treated[2] + control[2] - 2
    squares = sum((n - 1) * sd * sd for _, sd, n in (treated, control))
    if dof < 2 or not squares:
        raise InputError("Hedges' g needs four observations, and some scatter among them")
    correction = math.exp(math.lgamma(dof / 2) - math.lgamma((dof - 1) / 2)) / math.sqrt(dof / 2)
    g = correction * (treated[0] - control[0]) / math.sqrt(squares / dof)
    return g, 1 / treated[2] + 1 / control[2] + g * g / (2 * (dof + 2))


def _two_by_two(treated: Arm, control: Arm) -> list[float]:
    """Each arm's events and non-events. If one of the four is empty, each gets a half more."""
    cells = [cell for events, n in (treated, control) for cell in (events, n - events)]
    if min(cells) < 0 or not (treated[1] and control[1]):
        raise InputError("an arm needs a size above 0, and events from 0 to that size")
    return cells if all(cells) else [cell + 0.5 for cell in cells]


def _log_odds_ratio(treated: Arm, control: Arm) -> tuple[float, float]:
    a, b, c, d = _two_by_two(treated, control)
    return math.log(a / b) - math.log(c / d), 1 / a + 1 / b + 1 / c + 1 / d


def _log_risk_ratio(treated: Arm, control: Arm) -> tuple[float, float]:
    a, b, c, d = _two_by_two(treated, control)
    variance = 1 / a - 1 / (a + b) + 1 / c - 1 / (c + d)
    return math.log(a / (a + b)) - math.log(c / (c + d)), variance


class Effect(NamedTuple):
    """An effect measure: what it needs of each arm, and its estimate with that one's variance."""

    name: str
    columns: tuple[str, ...]
    compute: Callable[[Arm, Arm], tuple[float, float]]
    is_logarithm: bool = False


EFFECTS = {
    "md": Effect("mean difference", ("MEAN", "SD", "N"), _mean_difference),
    "smd": Effect("Hedges' g", ("MEAN", "SD", "N"), _hedges_g),
    "log-or": Effect("log odds ratio", ("EVENTS", "N"), _log_odds_ratio, is_logarithm=True),
    "log-rr": Effect("log risk ratio", ("EVENTS", "N"), _log_risk_ratio, is_logarithm=True),
}
