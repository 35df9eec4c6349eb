"""Figures, and the panels of which they are made.

`__init__.pyi` lists the public names. They load on first use, so that the command line can import `style`
without matplotlib or torch.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
