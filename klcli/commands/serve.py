"""`klmodels serve`."""

from typing import Annotated

from .options import Device, flag


def serve(
    port: Annotated[int, flag("The port; 0 takes any free one.", "N", min=0, max=65535)] = 8750,
    no_browser: Annotated[bool, flag("Only print the address.", name="--no-browser")] = False,
    device: Device = "auto",
) -> None:
    """Open a page on this computer to paste a table into.

    Only this computer can reach it, and nothing is stored. Ctrl-C ends it.
    """
    from ..web import server

    server.run(port, browser=not no_browser, device=device)
