"""`klmodels serve`."""

from typing import Annotated

import typer


def serve(
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The port; 0 takes any free one.")
    ] = 8750,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
    device: Annotated[str, typer.Option(metavar="auto|cpu|gpu", help="Where to compute.")] = "auto",
) -> None:
    """Open a page on this computer to paste a table into.

    Only this computer can reach it, and nothing is stored. Ctrl-C ends it.
    """
    from ..web import server

    server.run(port, browser=not no_browser, device=device)
