"""`klmodels methods`: the registry, a line for each method."""

from typing import Annotated, Literal

from ..render import formats
from .options import flag


def methods(
    output_format: Annotated[
        Literal["table", "json"], flag("What to print.", name="--format")
    ] = "table",
) -> None:
    """List the methods that --methods accepts."""
    from ..views.methods import sections

    formats.show(sections(), output_format)
