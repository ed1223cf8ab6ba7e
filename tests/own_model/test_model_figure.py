"""The histogram of a user's posterior."""

import numpy as np
import pytest
from scipy import stats

from klmodels.figures import new_figure
from validation.methods.user.model_posterior import _histogram


@pytest.mark.parametrize(("law", "reach"), [(stats.norm, stats.norm.isf(0.002)), (stats.cauchy, 9)])
def test_it_spans_the_draws_but_at_most_four_intervals_more(law, reach):
    _, axes = new_figure()
    _histogram(axes, law.ppf((np.arange(20_000) + 0.5) / 20_000, loc=50), level=0.5)
    whole, shaded = (patch.get_data() for patch in axes.patches)
    assert whole.edges[[0, -1]] == pytest.approx([50 - reach, 50 + reach], abs=0.01)
    assert shaded.edges[[0, -1]] == pytest.approx(law.interval(0.5, loc=50), abs=0.01)
    assert whole.values @ np.diff(whole.edges) == pytest.approx(1 - 2 * law.sf(reach), abs=0.001)
