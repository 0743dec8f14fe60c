"""What an LP needs to know of a Pyomo model's structure, and what it cannot take."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.set import SetOf
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression, NumericValue, SumExpression
from pyomo.repn import generate_standard_repn

from esbm_grid import InputError

_UNDERSTOOD = {
    pyo.Block, pyo.Var, pyo.Param, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Set,
    pyo.RangeSet, SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck, pyo.Piecewise,
}  # fmt: skip


def require_understood(model: Any) -> None:
    """Refuse every component that an LP would drop, such as an SOS constraint or a disjunction."""
    for component in model.component_objects(active=True):
        if component.ctype in _UNDERSTOOD:
            continue
        remedy = "Reformulate it with linear constraints, or choose a solver that can take it."
        if component.ctype is pyo.SOSConstraint:
            if not any(each.active for each in component.values()):
                continue
            remedy = f"A Piecewise needs none with pw_repn='INC' or 'CC'. {remedy}"
        raise InputError(
            f"'{component.name}' is a {component.ctype.__name__}, which HiGHS cannot take. {remedy}"
        )


def objective_of(model: Any) -> Any:
    active = list(model.component_data_objects(pyo.Objective, active=True))
    if len(active) != 1:
        raise InputError(
            f"the model has {len(active)} active objectives. Add your costs to plan.cost instead."
        )
    return active[0]


def is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise InputError(
            f"'{variable.name}' has a domain with gaps, which HiGHS cannot take. Use binaries."
        )
    return True


def has_integers(model: Any) -> bool:
    return any(map(is_integer, model.component_data_objects(pyo.Var)))


def snapshot(model: Any) -> list[Any]:
    """Everything but the parameters' values. While it is `unchanged`, the LP stands."""
    require_understood(model)
    objective = objective_of(model)
    parts = [objective.expr, objective.sense]
    for block in model.block_data_objects(active=True):
        for kind in (pyo.Constraint, pyo.Expression):
            own = block.component_data_objects(kind, active=True, descend_into=False)
            parts += [each.expr for each in own]
    for v in model.component_data_objects(pyo.Var):
        parts += [v, v.value if v.fixed else None, v._lb, v._ub, v.domain]
    # Pyomo lengthens a sum in place, without making a new one.
    return parts + [part.nargs() for part in parts if hasattr(part, "nargs")]


def unchanged(before: list[Any], now: list[Any]) -> bool:
    return len(before) == len(now) and all(
        a is b or (isinstance(a, int | float) and isinstance(b, int | float) and a == b)
        for a, b in zip(before, now, strict=True)
    )


def linear_form(expression: Any, owner: Any) -> tuple[Any, list[Any], list[Any]]:
    """The constant, the variables and their coefficients."""
    constant: Any = 0.0
    variables = []
    factors = []

    # Most expressions are sums of plain terms, which are far quicker to read here.
    terms = [expression]
    for term in terms:
        kind = type(term)
        if kind is MonomialTermExpression:
            factors.append(term.args[0])
            variables.append(term.args[1])
        elif kind is VarData:
            factors.append(1.0)
            variables.append(term)
        elif kind is LinearExpression or kind is SumExpression:
            terms += term.args
        elif not isinstance(term, NumericValue) or not term.is_potentially_variable():
            constant = constant + term
        elif term.is_named_expression_type():
            terms.append(term.expr)
        else:
            form = _by_pyomo(term, owner)
            constant = constant + form[0]
            variables += form[1]
            factors += form[2]
    if len(set(map(id, variables))) == len(variables):
        return constant, variables, factors
    merged: dict[int, tuple[Any, Any]] = {}
    for variable, factor in zip(variables, factors, strict=True):
        earlier = merged.get(id(variable))
        merged[id(variable)] = (variable, factor if earlier is None else earlier[1] + factor)
    return constant, [each[0] for each in merged.values()], [each[1] for each in merged.values()]


def _by_pyomo(expression: Any, owner: Any) -> tuple[Any, list[Any], list[Any]]:
    form = generate_standard_repn(expression, compute_values=False, quadratic=False)
    if not form.is_linear():
        raise InputError(f"'{owner.name}' is not linear. Choose a Pyomo solver that can take it.")
    return form.constant, form.linear_vars, form.linear_coefs


def dual_suffixes(model: Any) -> list[Any]:
    """The suffixes named ``dual`` that ask for a solver's values, in any block."""
    found = model.component_objects(pyo.Suffix, active=True)
    return [suffix for suffix in found if suffix.local_name == "dual" and suffix.import_enabled()]


def fill_duals(suffixes: list[Any], duals: Iterable[tuple[Any, float]]) -> None:
    pairs = list(duals)
    for suffix in suffixes:
        suffix.clear_all_values()
        suffix.update(pairs)
