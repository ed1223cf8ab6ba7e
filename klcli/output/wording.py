"""What the numbers are, in the same words in every format."""

KINDS = {
    "confidence": "meant to cover the true value at this level if the method's assumptions hold",
    "credible": "holds this much posterior probability, given the model and its priors",
    "descriptive": "the central range of the resampled estimates, with no promise of coverage",
}
SCALES = "A scale describes the spread of the data; it is not a standard error."


def percent(level: float) -> str:
    """A level as a percentage, never rounded up to 100."""
    return f"{100 * level:.12g}%"


def sentence(text: str) -> str:
    """`text` with one full stop."""
    return text.rstrip(". ") + "."
