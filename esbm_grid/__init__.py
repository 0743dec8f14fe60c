"""Battery models of thermostatically controlled loads that a dispatch program can trust.

The public names are listed in ``__init__.pyi`` and imported on first use, so that
``import esbm_grid`` costs nothing.
"""

import lazy_loader

from . import _aliases

__version__ = "1.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_aliases.install()
