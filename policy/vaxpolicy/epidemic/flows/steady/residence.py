"""Where a stream of entrants spends its time while the population's state holds still.

With the rates frozen, the discounted times T solve the linear equations

    (discount + rates out of i) T_i - sum over j of (rate from j to i) T_j = entries into i + arrivals by ageing.

Gaussian elimination needs no pivoting here, since flows make the diagonal dominant, and so keeps every digit of
the smallest times. People only grow older, so age bands are solved one after another.
"""

from dataclasses import dataclass
from itertools import count as counter
from operator import itemgetter
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.definition.model.model import AGEING, Model
from vaxpolicy.epidemic.flows.equations import Equations, Values

Matrix = dict[str, dict[str, Any]]
"""Sparse, by row and then column. Each entry holds a value for every group."""
_serial = counter()


@dataclass(frozen=True)
class Stays:
    """matrix T = right + carried (T in the band before)."""

    matrix: Matrix
    right: dict[str, Any]
    carried: Matrix


def residence_equations(equations: Equations, amounts: Values, discount: Any, boost: Any = 1) -> Stays:
    """A closed population has no entrants. It starts from `amounts`, and its first equation fixes its size.
    `boost` multiplies every infection flow."""
    model, zero = equations.model, equations.zero
    order = [name for names in model.populations for name in names]
    matrix = {name: {name: discount} for name in order}
    right, reaching = dict.fromkeys(order, zero), {}
    for flow in model.rate_flows:
        if flow.at_age is not None:
            continue
        rate = equations.value(flow.amount) * boost if flow.kind == "infection" else equations.value(flow.amount)
        if flow.source is None:
            assert flow.target
            right[flow.target] = right[flow.target] + rate
        elif flow.kind == AGEING:
            reaching[flow.source] = equations.in_the_next_band(rate)
            matrix[flow.source][flow.source] = matrix[flow.source][flow.source] + rate
        elif flow.source != flow.target:
            matrix[flow.source][flow.source] = matrix[flow.source][flow.source] + rate
            if flow.target:
                matrix[flow.target][flow.source] = matrix[flow.target].get(flow.source, zero) - rate
    carried = {name: {name: rate} for name, rate in reaching.items()}
    for flow in model.rate_flows:
        if flow.at_age is None or flow.source is None or flow.source == flow.target:
            continue
        for name, sign in ((flow.source, -1), (flow.target, 1)):
            if name:
                share = sign * equations.value(flow.amount)
                right[name] = right[name] + share * equations.entering(flow.source)
                if flow.source in reaching:
                    carried[name][flow.source] = carried[name].get(flow.source, zero) + share * reaching[flow.source]
    for names in model.closed_populations:
        right.update({name: discount * amounts[name] for name in names})
        matrix[names[0]] = dict.fromkeys(names, zero + 1)
        right[names[0]] = sum((amounts[name] for name in names), zero)
    return Stays(matrix, right, carried)


def residence(equations: Equations, amounts: Values, discount: Any, boost: Any = 1) -> dict[str, Any]:
    stays = residence_equations(equations, amounts, discount, boost)
    if not equations.model.ageing:
        return _eliminated(stays.matrix, stays.right)
    count = len(equations.model.ageing.thinning)
    if isinstance(equations.zero, ca.MX):
        return _compiled_by_band(stays, count)
    times = _by_band(_mapped(stays, lambda values: values * np.ones(count)), count)
    return {name: np.array(values) for name, values in times.items()}


def _eliminated(matrix: Matrix, right: dict[str, Any]) -> dict[str, Any]:
    order = list(matrix)
    for n, pivot in enumerate(order):
        for name in order[n + 1 :]:
            if pivot in matrix[name]:
                factor = matrix[name].pop(pivot) / matrix[pivot][pivot]
                for column, entry in matrix[pivot].items():
                    if column != pivot:
                        matrix[name][column] = matrix[name].get(column, 0) - factor * entry
                right[name] = right[name] - factor * right[pivot]
    times: dict[str, Any] = {}
    for name in reversed(order):
        known = sum(entry * times[column] for column, entry in matrix[name].items() if column != name)
        times[name] = (right[name] - known) / matrix[name][name]
    return times


def _mapped(stays: Stays, change: Any) -> Stays:
    def entries(matrix: Matrix) -> Matrix:
        return {name: {column: change(entry) for column, entry in row.items()} for name, row in matrix.items()}

    right = {name: change(entry) for name, entry in stays.right.items()}
    return Stays(entries(stays.matrix), right, entries(stays.carried))


def _by_band(stays: Stays, count: int) -> dict[str, list[Any]]:
    times: dict[str, list[Any]] = {name: [] for name in stays.matrix}
    for band in range(count):
        own = _mapped(stays, itemgetter(band))
        for name, row in own.carried.items() if band else ():
            own.right[name] = own.right[name] + sum(entry * times[column][-1] for column, entry in row.items())
        for name, time in _eliminated(own.matrix, own.right).items():
            times[name].append(time)
    return times


def _compiled_by_band(stays: Stays, count: int) -> dict[str, Any]:
    """A loop over bands is quick only on scalar symbols, so it becomes one function of all the entries."""
    entries: list[Any] = []
    symbols: list[Any] = []

    def stand_in(entry: Any) -> list[Any]:
        entries.append(entry)
        symbols.append(ca.SX.sym(f"entry{len(symbols)}", count))
        return list(ca.vertsplit(symbols[-1]))

    times = _by_band(_mapped(stays, stand_in), count)
    # CasADi takes two functions of one name to be the same when it merges subexpressions.
    function = ca.Function(f"by_band{next(_serial)}", symbols, [ca.vertcat(*values) for values in times.values()])
    return dict(zip(times, function.call(entries)))


def has_entrants(model: Model) -> bool:
    return not any(names[0] in model.people for names in model.closed_populations)


def counted_for(equations: Equations, amounts: Values) -> Any:
    """What steady costs are divided by, in each group: entrants per unit of time or, where nobody enters, people."""
    model = equations.model
    if not has_entrants(model):
        return sum(amounts[name] for name in model.people)
    entries = [flow for flow in model.rate_flows if flow.source is None and flow.target in model.people]
    return sum(equations.passages(entries, amounts), equations.zero)
