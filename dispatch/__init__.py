"""The application around `esbm_grid`: case files, the robust rolling dispatch, and reports.

The public names are listed in ``__init__.pyi`` and imported on first use.
"""

import lazy_loader

from esbm_grid import _aliases

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_aliases.install(__name__, {"offers": "compat"})
