"""The analysis behind the packaged experiments: from a command's `Setup` to numbers and words.

`__init__.pyi` lists the public names. They load on first use, so that an experiment pays only for its own.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
