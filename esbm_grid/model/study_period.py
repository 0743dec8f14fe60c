"""The period of a study, which cases, offers and the commands all choose by this one rule."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from ..base.errors import InputError
from .timeline import Timeline

#: A series. Given a period, it returns its own steps there, or refuses if it does not cover that.
#: Given None, it returns the steps that the user asked for. One without times returns None.
Source = Callable[[Timeline | None], Timeline | None]


def study_period(
    sources: Mapping[str, Source],
    *,
    day_is_named: bool = False,
    is_open: bool = False,
    is_fixed: bool = False,
) -> tuple[str, Timeline] | None:
    """The first source with dates, and its steps. None if no source has any.

    The others give it a real year and a local clock if it lacks those. The period `is_open` if the
    user asked for none, and `is_fixed` if a bank has been built for it.
    """
    for leader, source in sources.items():
        if period := _dated(source(None)):
            others = {name: other for name, other in sources.items() if name != leader}
            break
    else:
        return None

    try:
        dated = _following(others, period)
    except InputError as error:
        if not (is_open and period.typical):
            raise
        return _within_a_typical_year(others, error)

    real = [name for name, steps in dated.items() if not steps.typical]
    takes_a_year = period.typical and bool(real) and not is_fixed

    # A named day is meant on a local clock, and in a real year if one is known.
    if day_is_named and (takes_a_year or not period.local):
        candidates = real if takes_a_year else list(dated)
        if on_the_clock := [name for name in candidates if dated[name].local]:
            return study_period({on_the_clock[0]: sources[on_the_clock[0]]} | dict(sources))
    if takes_a_year:
        period = dated[real[0]]  # with its clock changes, and its 29 February
        dated = _following(sources, period)

    zoned = [name for name, steps in dated.items() if steps.local and steps.utc is not None]
    if period.local or not zoned:
        return leader, period
    local = dated[zoned[0]]
    assert period.utc is not None and local.utc is not None
    return leader, replace(period, clock=period.utc + (local.clock - local.utc), local=True)


def _dated(steps: Timeline | None) -> Timeline | None:
    """A tariff has times, but no dates of its own."""
    return None if steps is None or steps.daily else steps


def _following(sources: Mapping[str, Source], period: Timeline) -> dict[str, Timeline]:
    return {name: steps for name, source in sources.items() if (steps := _dated(source(period)))}


def _within_a_typical_year(others: Mapping[str, Source], error: InputError) -> tuple[str, Timeline]:
    """A whole typical year gives way to a series of only some days. Else `error` stands."""
    try:
        found = study_period(others)
    except InputError:
        raise error from None
    if found is None:
        raise error
    return found
