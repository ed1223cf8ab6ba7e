"""`klmodels search`."""

from typing import Annotated

import typer

from ..render import terminal
from ..render.blocks import Section, Table
from .options import flag


def search(
    words: Annotated[list[str], typer.Argument(help="Words that the description must have.")],
    limit: Annotated[int, flag("The most matches to show.", min=1)] = 30,
) -> None:
    """Find a Particle Data Group quantity, to use as DATA.

    Example: klmodels search neutron lifetime
    """
    from klmodels.readers import pdg_source

    matches = pdg_source.search(" ".join(words))
    if matches:
        rows = [(f"pdg:{name}", *rest) for name, *rest in matches[:limit]]
        listed = Table(("DATA", "description", "measurements"), rows, limit=limit)
        terminal.show([Section("", [listed])])
    terminal.note(f"{min(limit, len(matches))} of {len(matches)} matches; {pdg_source.credit()}")
