"""The social compass model: how a population polarised on two topics reaches consensus, or fails to.

`__init__.pyi` lists the public names. They load on first use, so that the command line can answer without
importing torch.
"""

import lazy_loader

from sctorch import _locations

__version__ = "0.2.0"

_locations.install()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
