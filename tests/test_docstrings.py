"""`help()` is enough to use anything public."""

import dataclasses
import importlib
import inspect
import re

import pytest

import esbm_dispatch
import esbm_grid

ADAPTERS = {
    "pyomo": ["battery_block"],
    "pypsa": ["add_battery", "decay_between_windows", "AddedBattery"],
    "pandapower": ["FleetControl"],
    "helics": ["FleetFederate"],
    "mosaik": ["FleetSimulator"],
}
#: Users get these from a function, so their fields are explained as attributes.
RESULTS = {
    "AcCheck", "AddedBattery", "Audit", "Bank", "Case", "Fit", "Fleet", "Mismatch", "MuSearch",
    "Network", "Offer", "Results", "Schedule", "Split", "Study", "FleetSimulator", "Announcement",
    "Relief", "Verification", "SharedBatteries",
}  # fmt: skip


def public():
    for module in (esbm_grid, esbm_grid.plots, esbm_dispatch):
        yield from (getattr(module, name) for name in module.__all__)
    for name, members in ADAPTERS.items():
        module = importlib.import_module(f"esbm_grid.adapters.{name}")
        yield from (getattr(module, member) for member in members)


PUBLIC = [
    each
    for each in public()
    if inspect.isfunction(each)
    or (inspect.isclass(each) and not issubclass(each, Exception | Warning))
]
METHODS = [
    method
    for each in filter(inspect.isclass, PUBLIC)
    for name, method in vars(each).items()
    if inspect.isfunction(method) and not name.startswith("_") and name != "time_step"
]


def unexplained(function):
    """The parameters that have no entry, with words under it, in the docstring."""
    section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2]
    section = re.split(r"\n\w+\n-{4,}\n", section)[0]
    heads = re.findall(r"^([*\w][*\w, ]*)(?: : .*)?\n    \S", section, re.MULTILINE)
    explained = {name.strip(" *") for head in heads for name in head.split(",")}
    return [
        name for name in inspect.signature(function).parameters if name not in {"self", *explained}
    ]


def test_a_parameter_left_out_is_noticed():
    def example(power_mw, hours):
        """Some hours of power.

        Parameters
        ----------
        power_mw : float
            For so many hours.
        """

    assert unexplained(example) == ["hours"]


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_functions_and_classes_explain_their_parameters(thing):
    text = inspect.getdoc(thing)
    assert ">>> " in text
    if thing.__name__ not in RESULTS:
        assert not unexplained(thing)
    elif dataclasses.is_dataclass(thing):
        fields = [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
        assert not [name for name in fields if not re.search(rf"\b{name}\b", text)]
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation != "None":
        assert re.search(r"(Returns|Yields)\n------", text)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__qualname__)
def test_methods_name_their_parameters(method):
    text = inspect.getdoc(method)
    assert text
    assert not [name for name in unexplained(method) if f"`{name}`" not in text]


def test_no_library_function_hides_its_options():
    for function in filter(inspect.isfunction, PUBLIC):
        kinds = [each.kind for each in inspect.signature(function).parameters.values()]
        assert inspect.Parameter.VAR_KEYWORD not in kinds or ".plots." in function.__module__
