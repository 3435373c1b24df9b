"""Where a stream of entrants spends its time while the population's state holds still."""

from typing import Any

from vaxpolicy.definition.model.model import Model
from vaxpolicy.epidemic.flows.equations import Equations, Values


def residence_equations(
    equations: Equations, amounts: Values, discount: Any, boost: Any = 1
) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """The sparse linear system for the discounted time spent in each compartment, per unit of time.

    A closed population has no entrants. It starts from `amounts`, and its first equation fixes its size.
    `boost` multiplies every infection flow.
    """
    model, zero = equations.model, equations.zero
    order = [name for names in model.populations for name in names]
    matrix = {name: {name: discount} for name in order}
    right = dict.fromkeys(order, zero)
    for flow in model.rate_flows:
        rate = equations.value(flow.amount)
        if flow.kind == "infection":
            rate = rate * boost
        if flow.source is None:
            assert flow.target
            right[flow.target] = right[flow.target] + rate
        elif flow.source != flow.target:
            matrix[flow.source][flow.source] = matrix[flow.source][flow.source] + rate
            if flow.target:
                matrix[flow.target][flow.source] = matrix[flow.target].get(flow.source, zero) - rate
    for names in model.closed_populations:
        right.update({name: discount * amounts[name] for name in names})
        matrix[names[0]] = dict.fromkeys(names, zero + 1)
        right[names[0]] = sum((amounts[name] for name in names), zero)
    return matrix, right


def residence(equations: Equations, amounts: Values, discount: Any, boost: Any = 1) -> dict[str, Any]:
    """Solves those equations symbolically. Flows make the diagonal dominant, so no pivoting is needed."""
    matrix, right = residence_equations(equations, amounts, discount, boost)
    order = list(matrix)
    for n, pivot in enumerate(order):
        for name in order[n + 1 :]:
            if pivot in matrix[name]:
                factor = matrix[name].pop(pivot) / matrix[pivot][pivot]
                for column, entry in matrix[pivot].items():
                    if column != pivot:
                        matrix[name][column] = matrix[name].get(column, equations.zero) - factor * entry
                right[name] = right[name] - factor * right[pivot]
    times: dict[str, Any] = {}
    for name in reversed(order):
        known = sum((entry * times[c] for c, entry in matrix[name].items() if c != name), equations.zero)
        times[name] = (right[name] - known) / matrix[name][name]
    return times


def has_entrants(model: Model) -> bool:
    return not any(names[0] in model.people for names in model.closed_populations)


def counted_for(equations: Equations, amounts: Values) -> Any:
    """What steady costs are divided by, in each group: entrants per unit of time or, where nobody enters, people."""
    model = equations.model
    if not has_entrants(model):
        return sum(amounts[name] for name in model.people)
    entries = [flow for flow in model.rate_flows if flow.source is None and flow.target in model.people]
    return sum(equations.passages(entries, amounts), equations.zero)
