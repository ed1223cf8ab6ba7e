"""Redoes the averages of rescaled measurements that run.py found to differ; writes causes.csv."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from run import TOLERANCE, against, distance

from klmodels import Batch, Measurements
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


def trials(table: Measurements, texts: dict[int, str], shared: bool) -> Batch:
    """The table as listed in trial 0, and then with the rounding undone."""
    random = np.random.default_rng(0)
    values = np.tile(np.asarray(table.values), (TRIALS, 1))
    own = np.tile(np.array([table.minus, table.plus])[:, None], (1, TRIALS, 1))
    common = np.zeros_like(own)
    for row, text in texts.items():
        value, parts, _ = parse_measurement(text)
        noise = 10.0 ** int(value.as_tuple().exponent) * random.uniform(-0.5, 0.5, (3, TRIALS))
        noise[:, 0] = 0
        values[:, row] += noise[0]
        for target, part, change in zip((own, common), parts, noise[1:], strict=True):
            target[:, :, row] = np.abs(np.array([[part.minus], [part.plus]], float) + change)
    if shared:
        # Inflated so that the common error survives the averaging of the rescaled rows.
        common *= own * np.sqrt(np.sum(own[..., list(texts)] ** -2, axis=-1, keepdims=True))
    minus, plus = np.hypot(own, common)
    return Batch.from_arrays(values, (minus + plus) / 2, minus=minus, plus=plus)


def matches(batch: Batch, published: np.ndarray) -> np.ndarray:
    """Whether each trial reproduces the published figures."""
    return distance(against(batch, published)) < TOLERANCE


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
        alone, shared = (trials(table, texts, shared) for shared in (False, True))
        # A wrong target shows how often so many trials would match by their number alone.
        decoy = published + np.array([0.2, 0.2, 0.2, 0]) * published[1:3].mean()
        with_sharing = matches(shared, published)
        rows[name] = {
            "shared": with_sharing[0],
            "rounding": matches(alone, published).any(),
            "both": with_sharing.any(),
            "decoy": any(matches(batch, decoy).any() for batch in (alone, shared)),
        }
    pd.DataFrame.from_dict(rows, orient="index").to_csv(
        HERE / "causes.csv", index_label="identifier"
    )


if __name__ == "__main__":
    main()
