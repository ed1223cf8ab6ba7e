"""Figures of a comparison: single panels on Matplotlib axes, and whole captioned plates."""

import lazy_loader

# The public names are those of __init__.pyi. They load on first use, so importing is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
