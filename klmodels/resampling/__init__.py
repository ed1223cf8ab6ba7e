"""The bootstrap, and the hybrid parametric bootstrap (HPB) that also perturbs each drawn row."""

from .design import PAPER_SEED, Design
from .engine import resample_batch
from .result import Interval, Resampling, resample

__all__ = ["PAPER_SEED", "Design", "Interval", "Resampling", "resample", "resample_batch"]
