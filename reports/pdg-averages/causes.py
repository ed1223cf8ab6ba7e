"""Redoes the averages of rescaled measurements that run.py found to differ; writes causes.csv."""

import re
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from klmodels import Batch, Measurements, classical
from klmodels.readers import pdg_source
from klmodels.readers.notation import parse_measurement

HERE = Path(__file__).parent
TRIALS = 2000
RESCALED = """
    SELECT m.pdgid, v.value, v.error_positive, v.value_text FROM pdgmeasurement m
    JOIN pdgmeasurement_values v ON v.pdgmeasurement_id = m.id
    WHERE v.used_in_average AND v.value IS NOT NULL AND m.id IN (
        SELECT l.pdgmeasurement_id FROM pdgmeasurement_footnote l
        JOIN pdgfootnote f ON f.id = l.pdgfootnote_id WHERE f.text LIKE '%our best%')
"""


def last_digit(text: str) -> float:
    """The unit of a listed value's last digit."""
    power = re.search(r"E([-+]?\d+)", text)
    mantissa = Decimal(re.findall(r"[\d.]+", text)[0])
    return 10.0 ** (int(mantissa.as_tuple().exponent) + int(power[1] if power else 0))


def averages(table: Measurements, texts: dict[int, str], shared: bool) -> np.ndarray:
    """Value, errors and scale factor: as listed in trial 0, and then with the rounding undone."""
    random = np.random.default_rng(0)
    values = np.tile(np.asarray(table.values), (TRIALS, 1))
    own = np.tile(np.array([table.minus, table.plus])[:, None], (1, TRIALS, 1))
    common = np.zeros_like(own)
    for row, text in texts.items():
        noise = last_digit(text) * random.uniform(-0.5, 0.5, (3, TRIALS))
        noise[:, 0] = 0
        values[:, row] += noise[0]
        parts = parse_measurement(text)[1]
        for target, part, change in zip((own, common), parts, noise[1:], strict=True):
            target[:, :, row] = np.abs(np.array([[part.minus], [part.plus]], float) + change)
    if shared:
        # Inflated so that the common error survives the averaging of the rescaled rows.
        common *= own * np.sqrt(np.sum(own[..., list(texts)] ** -2, axis=-1, keepdims=True))
    minus, plus = np.hypot(own, common)
    batch = Batch.from_arrays(values, (minus + plus) / 2, minus=minus, plus=plus)
    found = classical.pdg_average(batch)
    widths = (batch.widths(side) for side in (found.minus, found.plus))
    return np.transpose([batch.locations(found.location), *widths, found.factor])


def matches(ours: np.ndarray, published: np.ndarray) -> np.ndarray:
    """Whether each trial reproduces the published figures, by the rule of run.py."""
    units = [published[1:3].mean(), *published[1:]]
    return np.abs((ours - published) / units).max(axis=1) < 0.01


def main() -> None:
    listed = defaultdict(list)
    for name, *entry in pdg_source._query(RESCALED):
        listed[name].append(entry)
    differences = pd.read_csv(HERE / "differences.csv").query("rescaled")
    everything, rows = pdg_source.load_all(), {}
    for name in differences["identifier"]:
        table, published = everything[name][0], np.array(everything[name][1])
        texts = {
            int(row): text
            for value, plus, text in listed[name]
            for row in np.flatnonzero((table.values == value) & (table.plus == plus))
        }
        alone, shared = (averages(table, texts, shared) for shared in (False, True))
        # A wrong target shows how often so many trials would match by their number alone.
        decoy = published + np.array([0.2, 0.2, 0.2, 0]) * published[1:3].mean()
        rows[name] = {
            "shared": matches(shared, published)[0],
            "rounding": matches(alone, published).any(),
            "both": matches(shared, published).any(),
            "decoy": matches(np.concatenate([alone, shared]), decoy).any(),
        }
    pd.DataFrame.from_dict(rows, orient="index").to_csv(
        HERE / "causes.csv", index_label="identifier"
    )


if __name__ == "__main__":
    main()
