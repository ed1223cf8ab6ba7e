"""The limits of the settings, and defaults that must agree wherever they are written."""

import inspect

import pytest

from klmodels import InputError, classical
from validation import Settings


@pytest.mark.parametrize(
    ("name", "accepted", "refused", "message"),
    [
        ("symmetry_size", 0.999, 1, "symmetry_size is a probability, such as 0.05; got 1"),
        ("lwm_level", 0.999, 1, "lwm_level is a probability, such as 0.95; got 1"),
        ("tolerance", 1e-30, 0, "the tolerance"),
        ("effect_dof", "infer", 0, "unless it is 'infer'"),
        ("chains", 1, 0, "chains"),
        ("warmup", 10, 9, "warmup"),
        ("draws", 10, 9, "draws"),
        ("draws", 1_000_000, 1_000_001, "draws"),
    ],
)
def test_a_setting_is_refused_just_past_its_limit(name, accepted, refused, message):
    assert getattr(Settings.of(**{name: accepted}), name) == accepted
    with pytest.raises(InputError, match=message):
        Settings.of(**{name: refused})


def test_the_tails_leave_the_level_between_them():
    assert Settings(level=0.9).tails == pytest.approx((0.05, 0.95))


@pytest.mark.parametrize(
    ("function", "parameter", "setting"),
    [
        (classical.errors_on_errors, "error_on_error", "error_on_error"),
        (classical.limited_weights, "level", "lwm_level"),
        (classical.decision_tree, "symmetry_size", "symmetry_size"),
        (classical.decision_tree, "replicates", "replicates"),
        (classical.decision_tree, "seed", "seed"),
    ],
)
def test_a_function_and_its_method_have_the_same_default(function, parameter, setting):
    default = inspect.signature(function).parameters[parameter].default
    assert default == getattr(Settings(), setting)
