"""See `klmodels.digits`."""

from klmodels.digits import Digits, difference, quoted, significant, with_error  # noqa: F401
