"""Rewrites a model so that its amounts are shares, whatever scale its author chose.

Papers write head counts, or births that do not equal deaths. Dividing each population by its size
leaves the dynamics as they were, makes percentages right, and lets every tolerance assume amounts near 1.
"""

from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.expression import Expression
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.ageing import with_ageing
from vaxpolicy.epidemic.flows.equations import by_name, equations_at
from vaxpolicy.epidemic.flows.populations import HEAD_COUNTS, Totals, peoples
from vaxpolicy.epidemic.flows.steady.states import steady_states
from vaxpolicy.epidemic.flows.system import compiled

ROUNDING = 1e-9
"""A total this near 1 is 1, so a model in shares is solved exactly as it is written."""


def in_shares(scenario: Scenario) -> Scenario:
    """The scenario with its people's total at 1 in each group, if that total was above 1."""
    scenario = with_ageing(as_written(scenario))
    model = scenario.model
    state = _reference_states(scenario, scenario.parameters[None])
    totals = _totals(scenario, state)
    size = _size(model, totals)[0]
    if model.ageing:
        # Bands differ only by rounding, or by what [initial] gives them. People move between them in one unit.
        size = np.full_like(size, size.mean())
    units: dict[str, tuple[float, ...]] = {}
    for names in model.populations:
        unit = size if _is_tallied(model, names) else _handy_unit(scenario, names, state[0], size)
        if (unit != 1).any():
            units |= dict.fromkeys(names, tuple(unit.tolist()))
    if not units:
        return scenario
    in_units = replace(scenario, model=rescaled(model, units))
    if scenario.population is None and size.max() > HEAD_COUNTS:
        return replace(in_units, population=float(size[0]), counts_itself=True)
    return in_units


def as_written(scenario: Scenario) -> Scenario:
    population = None if scenario.counts_itself else scenario.population
    return replace(scenario, model=scenario.model.written or scenario.model, population=population, counts_itself=False)


def relative_sizes(scenario: Scenario, parameters: Array) -> Array:
    """(row, group): what computed amounts must still be divided by to be shares, under other parameters."""
    model = scenario.model
    units = scenario.units
    totals = _totals(scenario, _reference_states(scenario, parameters))
    written = {names: total * units[names[0]] for names, total in totals.items()}
    return np.array(_size(model, written) / units[model.people[0]])


def written_totals(scenario: Scenario) -> dict[tuple[str, ...], Array]:
    """Each population's total in each group, in the amounts of the model file."""
    totals = _totals(scenario, _reference_states(scenario, scenario.parameters[None]))
    return {names: total[0] * scenario.units[names[0]] for names, total in totals.items()}


def _reference_states(scenario: Scenario, parameters: Array) -> Array:
    """Where sizes are judged: at the start of an outbreak, or at the steady state without infection."""
    coverage = np.tile(scenario.least_coverage, (len(parameters), 1))
    with np.errstate(all="ignore"):
        if scenario.model.regime == "outbreak":
            return compiled(scenario.model, scenario.groups).initial(coverage, parameters)[0]
        return np.nan_to_num(steady_states(scenario).infection_free(coverage, parameters))


def _totals(scenario: Scenario, states: Array) -> Totals:
    """Of a population that holds people, only they count."""
    model = scenario.model
    amounts = by_name(model.compartments, states, scenario.group_count)
    totals = {}
    for names in model.populations:
        counted = [name for name in names if name in model.people] or names
        totals[names] = np.sum([amounts[name] for name in counted], axis=0)
    return totals


def _size(model: Model, totals: Totals) -> Array:
    """The amount that stands for the whole population, and at least 1.

    In shares, two sexes each add up to 1, and results are per person of one sex. Head counts add up.
    """
    people = np.array(list(peoples(model, totals).values()))
    largest = people.max(axis=0)
    size = np.where(largest > HEAD_COUNTS, people.sum(axis=0), largest)
    already_shares = (np.abs(people - 1) < ROUNDING).any(axis=0)
    return np.where(already_shares | ~(size > 1), 1.0, size)


def _is_tallied(model: Model, names: tuple[str, ...]) -> bool:
    """Costs and doses are added up across these populations, so they need one unit."""
    priced = {flow.source or flow.target for flow in model.flows if flow.cost or flow.perceived_cost}
    dosed = {flow.source or flow.target for flow in model.flows if flow.kind == "dose"}
    return not set(names).isdisjoint({*model.people, *model.cost_per_time, *priced, *dosed})


def _handy_unit(scenario: Scenario, names: tuple[str, ...], state: Array, size: Array) -> Array:
    """For vectors and reservoirs: a power of two near what they hold, or would if half the people were ill."""
    model = scenario.model
    amounts = by_name(model.compartments, state, scenario.group_count)
    held = np.sum([amounts[name] for name in names], axis=0)
    amounts |= {name: size / 2 for name in model.infected if name in model.people}
    with np.errstate(all="ignore"):
        equations = equations_at(scenario, scenario.least_coverage).given(amounts)
        entering = sum(equations.value(f.amount) for f in model.rate_flows if not f.source and f.target in names)
        leaving = sum(equations.value(f.amount) for f in model.rate_flows if f.source == names[0] and not f.target)
        filled = np.nan_to_num(np.divide(entering, leaving), nan=0, posinf=0)
    level = float(np.max(np.maximum(held, filled)))
    is_handy = not level > 0 or 1 / HEAD_COUNTS <= level <= HEAD_COUNTS
    return np.full(scenario.group_count, 1.0 if is_handy else 2.0 ** round(np.log2(level)))


def rescaled(model: Model, units: dict[str, tuple[float, ...]]) -> Model:
    """Expressions still see the file's amounts; whatever they add to a compartment is divided by its unit."""

    def adding(expression: Expression, name: str | None) -> Expression:
        if name is None or name not in units:
            return expression
        return expression.times(tuple(1 / unit for unit in units[name]))

    reading = model.rewritten(lambda expression: expression.with_names_scaled(units))
    return replace(
        reading,
        flows=tuple(f if f.source else replace(f, amount=adding(f.amount, f.target)) for f in reading.flows),
        initial={name: adding(expression, name) for name, expression in reading.initial.items()},
        units=units,
        written=model.written or model,
    )
