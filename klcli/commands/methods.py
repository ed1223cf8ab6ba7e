"""`klmodels methods`: the registry, a line for each method."""

from typing import Annotated, Literal

from ..targets import Targets
from .options import flag


def methods(
    output_format: Annotated[
        Literal["table", "json"], flag("What to print.", name="--format")
    ] = "table",
) -> None:
    """List the methods that --methods accepts."""
    from ..views.methods import sections

    Targets(chosen_format=output_format).write(sections())
