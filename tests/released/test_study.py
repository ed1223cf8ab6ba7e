"""A study folder of release 0.2.0, with a plugin and a generator, opens whole and resumes."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from validation import open_study, simulate


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("study-0.2.0"), tmp_path / "study")


def test_it_opens_whole(folder):
    study = open_study(folder)
    assert len(study.results("kept")) == 12 * 5
    assert {"midrange/wald", "normal/nuts"} <= set(study.summary["method"])


def test_a_missing_chunk_is_computed_as_the_release_computed_it(folder):
    stored = open_study(folder).results("kept")
    first, last = sorted((folder / "chunks").glob("0000-0*.parquet"))
    kept = first.read_bytes()
    last.unlink()
    resumed = simulate(folder / "spec.toml", folder).results("kept")
    assert first.read_bytes() == kept
    assert resumed["method"].tolist() == stored["method"].tolist()
    # Chains go elsewhere on another processor, and the headline is as exact as its quadrature.
    exact = stored["method"].isin(["midrange/wald", "weighted/birge", "mfv/hpb"])
    # HPB's normals are float32, whose last bit differs between versions of JAX. They reach 5.3,
    # and the largest uncertainty is 2.
    rounding = 5.3 * 2 * float(np.finfo(np.float32).eps)
    pd.testing.assert_frame_equal(
        resumed.loc[exact, stored.columns], stored[exact], check_dtype=False, rtol=0, atol=rounding
    )
