"""Figures of a table and its fits. Each function draws on Matplotlib axes and returns them."""

import lazy_loader

# The public names are those of __init__.pyi. They load on first use, so importing is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
