"""Where networks come from: a pandapower net, its JSON file or name, or a MATPOWER file."""

from __future__ import annotations

import inspect
import json
import os
from pathlib import Path
from typing import Any

from ..base.errors import InputError, recorded_warnings, suggest, warn
from ..io.files import read_text
from .model import Network
from .solving import quiet_pandapower

_TRUSTED_MODULES = ("pandapower", "pandas", "numpy", "geopandas", "shapely", "networkx")
_TRUSTED_BUILTINS = ("tuple", "set", "frozenset", "complex")


def is_file_name(source: str | os.PathLike[str], folder: Path | None = None) -> bool:
    """Whether a source names a file, or a folder of tables in `folder`, and no bundled network."""
    if not (isinstance(source, str) and source.isidentifier()):
        return True
    place = (folder or Path.cwd()) / source
    return any((place / inside).exists() for inside in ("SourceData", "bus.csv"))


def load_network(source: Any) -> Network:
    """The linear (DC) model of a network, with the distribution factors of the letter's (3.6).

    Parameters
    ----------
    source : str, path or pandapowerNet
        A net, a name in ``pandapower.networks``, a pandapower .json, a folder in RTS-GMLC's
        layout, or a MATPOWER .m file, which is read and never executed.

    Returns
    -------
    Network
        What it cannot model is refused.

    Examples
    --------
    >>> grid = load_network("case14")
    >>> print(f"{grid.distribution_factors().loc['5-6', '6']:.4f}")
    0.6714
    """
    if isinstance(source, Network):
        return source
    from .factors import network_of

    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "ext_grid"):
            raise InputError("a network is a pandapower net, its name, or a .json or .m file.")
        return network_of(source, source.name or "the network")
    with quiet_pandapower(), recorded_warnings() as ours:
        net = _from_file(Path(source)) if is_file_name(source) else _from_name(str(source))
    for message in ours:  # which were hidden together with pandapower's
        warn(message)
    return network_of(net, str(source))


def _from_name(name: str) -> Any:
    import pandapower.networks as library

    makers = {
        word: maker
        for word, maker in inspect.getmembers(library, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks") and _needs_no_arguments(maker)
    }
    if name.casefold().startswith("rts"):
        from .rts import WHERE_TO_GET

        raise InputError(
            f"there is no folder '{name}'. {WHERE_TO_GET} Download it, and give its path, as in "
            "--set network.source=path/to/RTS_Data."
        )
    if name not in makers:
        raise InputError(f"'{name}' is not one of pandapower's networks. {suggest(name, makers)}")
    return makers[name]()


def _needs_no_arguments(maker: Any) -> bool:
    try:
        inspect.signature(maker).bind()
    except TypeError:
        return False
    return True


def _from_file(path: Path) -> Any:
    import pandapower as pp

    from .matpower import read_matpower
    from .rts import WHERE_TO_GET, read_net

    if path.is_dir():
        return read_net(path)
    if not path.suffix and not path.exists():
        raise InputError(f"{path}: no such folder. Check the path. {WHERE_TO_GET}")
    if path.suffix.casefold() == ".m":
        return read_matpower(path)
    if path.suffix.casefold() != ".json":
        raise InputError(f"{path}: a network file is pandapower's .json or MATPOWER's .m.")
    text = read_text(path)
    try:
        _require_trusted(json.loads(text), path)
        net = pp.from_json_string(text, convert=True)
    except InputError:
        raise
    except Exception as error:  # pandapower passes on whatever its decoders raise
        raise InputError(
            f"{path}: not a pandapower network ({error}). Save it with to_json."
        ) from None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{path}: not a pandapower network. Save one with pandapower.to_json.")
    return net


def _require_trusted(value: Any, path: Path) -> None:
    """pandapower imports whatever module a file names, so other modules are refused first."""
    if isinstance(value, str) and value.lstrip()[:1] in ("{", "[") and "module" in value:
        value = json.loads(value)
    if isinstance(value, dict):
        module = str(value.get("_module", "pandapower")).partition(".")[0]
        if module not in _TRUSTED_MODULES and not (
            module == "builtins" and value.get("_class") in _TRUSTED_BUILTINS
        ):
            raise InputError(
                f"{path}: holds an object from the module '{module}', which will not be imported. "
                "Save the network without its own controllers, or pass the loaded net."
            )
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        _require_trusted(item, path)
