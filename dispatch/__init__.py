"""The application around `esbm_grid`: case files, the robust rolling dispatch, and reports.

The public names are listed in ``__init__.pyi`` and imported on first use.
"""

import lazy_loader

from esbm_grid import _aliases

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

#: Module paths of earlier releases, each with the module that now does its job.
_MOVED = {
    "offers": "studies.compat",
    "ac_flow": "studies.ac_flow",
    "compat": "studies.compat",
    "equivalent": "studies.equivalent",
    "proven_banks": "studies.proven_banks",
    "replay": "studies.replay",
    "site_batteries": "studies.site_batteries",
    "study": "studies.study",
    "sweeping": "studies.sweeping",
    "arguments": "commands.arguments",
    "cli": "commands.cli",
    "console": "commands.console",
    "feeders": "casefile.feeders",
    "kinds": "casefile.kinds",
    "models": "casefile.models",
    "provenance": "output.provenance",
    "output.tabulate": "studies.tabulate",
    "engine.services": "engine.system",
    "engine.storage": "engine.components.storage",
    "engine.reserves": "engine.components.reserve",
}
_aliases.install(__name__, _MOVED)
