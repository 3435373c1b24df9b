"""Rewrites a model so that people move up through age bands, with amounts as shares of a band.

People leave a band at a_g = 1 / width. In head counts, without infection, the bands settle at sizes n_g that one
linear solve gives. With x_g the share of band g that is in some compartment,

    x_g' = a_(g-1) x_(g-1) n_(g-1) / n_g - a_g x_g + the model's own flows,

and entries, divided by n_0, feed the first band. This is only a change of units, so it stays exact when
infection kills and the shares no longer add up to 1.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.expression import Expression, Step, of_steps
from vaxpolicy.definition.model.model import AGEING, IN_A_YEAR, Ageing, Flow, Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.equations import Equations, equations_at
from vaxpolicy.epidemic.flows.populations import HEAD_COUNTS, peoples
from vaxpolicy.epidemic.flows.steady.residence import residence
from vaxpolicy.errors import InputError, listing

SHORT_LIVED = 0.25
"""A population that is not the people's, and lives less than this share of their life, is a vector."""
LONGEST_LIFE = 1e5
"""In years. A longer stay in the last band means that nobody leaves it."""
EMPTY = 1e-12
"""A band with less than this share of the people is one that nobody reaches."""
SAME_AGE = 1e-6
"""In years: lets `at_age = 0.75` find a band that starts at "9 / 12"."""


@dataclass(frozen=True)
class Demography:
    names: tuple[str, ...]
    """The compartments that age."""
    amounts: dict[str, Array]
    """By band, in the units of the file's entries, without infection."""
    sizes: Array
    """The people in each band, in those units."""
    nominal: float
    """The people that the file's expressions expect in a band: those of [initial], or 1."""

    @property
    def weights(self) -> Array:
        return np.array(self.sizes / self.sizes.sum())


def with_ageing(scenario: Scenario, shaped_by: tuple[str, ...] | None = None) -> Scenario:
    """`shaped_by` saves working out which parameters size the bands."""
    model, groups = scenario.model, scenario.groups
    if not (groups and groups.ages):
        _require_no_ages(model)
        return scenario
    found = demography(scenario)
    weights, total = found.weights, found.sizes.sum()
    is_sized_by_entries = model.regime == "endemic" and not _fertile_entries(model, found.names)
    held = found.nominal if not is_sized_by_entries else total if total > HEAD_COUNTS else 1.0
    aged = _aged(scenario, found.names, weights, np.append(0, weights[:-1] / weights[1:]), held / found.sizes[0])
    assert aged.ageing
    shaped_by = _shaping(scenario, found.names) if shaped_by is None else shaped_by
    aged = replace(aged, ageing=replace(aged.ageing, shaped_by=shaped_by))
    if model.regime == "endemic":
        aged = _with_births_held(scenario, aged, found, held)
    groups = replace(
        groups,
        stationary=weights,
        population=groups.population if groups.has_census else weights * (scenario.population or 1),
        mixing=np.tile(weights, (len(weights), 1)) if groups.mixes_evenly else groups.mixing,
    )
    return replace(scenario, model=replace(aged, written=model), groups=groups)


def demography(scenario: Scenario) -> Demography:
    """Of a scenario whose model is as it was written."""
    model, count = scenario.model, scenario.group_count
    nominal = _nominal_amounts(scenario)
    names = _those_who_age(scenario, nominal)
    weights = np.full(count, 1 / count)
    # Births by the people in each band depend on the weights, which depend on births only through their make-up.
    for _ in range(3 if _fertile_entries(model, names) else 1):
        amounts = _head_counts(scenario, nominal, names, weights)
        populations, sizes = _people(model, amounts)
        weights = sizes / sizes.sum()
    if weights.min() < EMPTY:
        band = _band(scenario, int(np.argmax(weights < EMPTY)))
        raise InputError(f"{model.origin}: groups.ages: nobody lives to reach the band {band}. Leave it out.")
    expected = peoples(model, _totals(model, nominal))
    in_a_band = sum(part * expected[key] for key, part in populations.items())
    return Demography(names, amounts, sizes, float(in_a_band @ weights) or 1.0)


def _require_no_ages(model: Model) -> None:
    for flow in model.flows:
        if flow.at_age:
            raise InputError(
                f"{flow.place}: at_age = {flow.at_age:g} needs age bands. Give them in a study's [groups] table, "
                f"such as ages = [0, {flow.at_age:g}, {flow.at_age + 20:g}]."
            )


def _band(scenario: Scenario, index: int) -> str:
    assert scenario.groups
    return f"'{scenario.groups.names[index]}'"


def _ageing_rates(scenario: Scenario) -> Array:
    model, per_year = scenario.model, scenario.model.units_in_a_year
    assert scenario.groups
    if per_year is None:
        raise InputError(
            f"{model.origin}: time_unit: ages are in years, and '{model.time_unit}' cannot be converted to years. "
            f"Use one of: {listing(IN_A_YEAR)}."
        )
    return np.append(1 / (np.diff(scenario.groups.ages) * per_year), 0)


def _nominal_amounts(scenario: Scenario) -> dict[str, Array]:
    """Where rates are read: at [initial], or else with 1 in each population that can be infected, and nobody ill."""
    model, ones = scenario.model, np.ones(scenario.group_count)
    constants = equations_at(scenario, scenario.least_coverage)
    amounts = {name: value * ones for name, value in constants.initial().items()}
    for names in model.populations:
        if names[-1] in model.infected and model.initial.keys().isdisjoint(names):
            amounts[names[0]] = ones
    return {name: value * ones for name, value in constants.infection_free(amounts).items()}


def _equations(scenario: Scenario, model: Model, amounts: dict[str, Array]) -> Equations:
    return equations_at(replace(scenario, model=model), scenario.least_coverage).given(amounts)


def _those_who_age(scenario: Scenario, nominal: dict[str, Array]) -> tuple[str, ...]:
    """The people, and any other population that lives about as long, such as men where only women are counted."""
    model = scenario.model
    equations = _equations(scenario, model, nominal)

    def deaths(names: tuple[str, ...]) -> float:
        exits = [f.amount for f in model.rate_flows if f.source == names[0] and not f.target and not f.is_share]
        return float(np.mean(sum(map(equations.value, exits), equations.zero)))

    counted = [names for names in model.populations if not set(names).isdisjoint(model.people)]
    fastest = max(map(deaths, counted)) / SHORT_LIVED
    others = [names for names in model.populations if names[0] not in model.infected and 0 < deaths(names) <= fastest]
    return tuple(name for names in model.populations if names in counted + others for name in names)


def _fertile_entries(model: Model, names: tuple[str, ...]) -> list[Flow]:
    """Entries that depend on who is there, such as `mu * N`."""
    return [f for f in model.flows if not f.source and f.target in names and model.reads(f.amount, model.compartments)]


def _totals(model: Model, amounts: dict[str, Array]) -> dict[tuple[str, ...], Array]:
    return {names: np.sum([amounts[name] for name in names], axis=0) for names in model.populations}


def _people(model: Model, amounts: dict[str, Array]) -> tuple[dict[tuple[str, ...], float], Array]:
    """How much each population counts towards a band, and its size. Two sexes add up, unless each is meant to be 1."""
    totals = peoples(model, _totals(model, amounts))
    largest = max(totals, key=lambda names: totals[names].sum())
    readings = [{largest: 1.0}, dict.fromkeys(totals, 1.0)]
    if len(totals) > 2:
        # Each sex may be split into classes that no flow joins, such as levels of activity.
        readings.append(dict.fromkeys(totals, 0.5))

    def sizes(parts: dict[tuple[str, ...], float]) -> Array:
        return np.array(np.sum([part * totals[names] for names, part in parts.items()], axis=0))

    nearest_to_one = min(readings, key=lambda parts: abs(sizes(parts).sum() - 1))
    chosen = readings[1] if totals[largest].sum() > HEAD_COUNTS else nearest_to_one
    return chosen, sizes(chosen)


def _head_counts(
    scenario: Scenario, nominal: dict[str, Array], names: tuple[str, ...], weights: Array
) -> dict[str, Array]:
    model = scenario.model
    counting = _aged(scenario, names, weights, np.ones(len(weights)), 1.0)
    equations = _equations(scenario, counting, nominal)
    with np.errstate(all="ignore"):
        # The slight discount keeps a compartment that nobody enters or leaves at zero.
        amounts = residence(equations, nominal, equations.zero + 1e-100, boost=0)
    births = float(sum(np.sum(equations.entering(name)) for name in names))
    longest = LONGEST_LIFE * (model.units_in_a_year or 1) * births
    stuck = [name for name in names if not 0 <= amounts[name][-1] + 1e-9 * longest <= 2 * longest]
    if stuck or any(population[0] in names for population in model.closed_populations):
        raise InputError(
            f"{model.origin}: flows: nobody ever leaves the last age band, {_band(scenario, -1)}, so it would grow "
            "for ever. Give people an entry, and an exit (a flow with no 'to') whose rate there is above 0."
        )
    if not births > 0:
        raise InputError(f"{model.origin}: flows: nobody enters the first age band. Add a flow with no 'from'.")
    return amounts


def _aged(scenario: Scenario, names: tuple[str, ...], weights: Array, thinning: Array, per_birth: float) -> Model:
    model = scenario.model
    first = np.eye(len(weights))[0]
    fertile = _fertile_entries(model, names)

    def placed(flow: Flow) -> Flow:
        amount = flow.amount
        if flow.at_age is not None:
            amount = amount.times(_numbers(_reaching(scenario, flow, names)))
        elif not flow.source and flow.target in names:
            amount = amount.followed_by(*_averaged(weights)) if flow in fertile else amount
            amount = amount.times(_numbers(per_birth * first))
        return replace(flow, amount=amount)

    rate = of_steps("1 / the width of the band", [("number", _numbers(_ageing_rates(scenario)))])
    flows = tuple(Flow(name, name, rate, False, AGEING, None, None, f"{model.origin}: groups.ages") for name in names)
    ageing = Ageing(flows, _numbers(thinning), ())
    return replace(model, flows=tuple(map(placed, model.flows)), ageing=ageing)


def _numbers(values: Array) -> tuple[float, ...]:
    return tuple(values.tolist())


def _averaged(weights: Array) -> list[Step]:
    return [("number", _numbers(weights)), ("*", None), ("total", 1)]


def _reaching(scenario: Scenario, flow: Flow, names: tuple[str, ...]) -> Array:
    """1 in the band that starts at a flow's age, and 0 elsewhere."""
    assert scenario.groups and flow.at_age is not None
    if flow.source not in names:
        raise InputError(f"{flow.place}: at_age: {flow.source} is not people, and does not age.")
    ages = np.array(scenario.groups.ages)
    gaps = np.abs(ages - flow.at_age)
    if gaps.min() > SAME_AGE:
        raise InputError(
            f"{flow.place}: at_age = {flow.at_age:g} is not the start of a band. The nearest starts at "
            f"{ages[gaps.argmin()]:g}. Use that, or add {flow.at_age:g} to the ages in [groups]."
        )
    return np.eye(len(ages))[gaps.argmin()]


def _shaping(scenario: Scenario, names: tuple[str, ...]) -> tuple[str, ...]:
    """The parameters of deaths without infection, and those that change the number of births."""
    model, nominal = scenario.model, _nominal_amounts(scenario)
    well = [name for name in names if name not in model.infected]
    exits = [flow for flow in model.rate_flows if flow.source in well and not flow.target]
    shaping = set(model.needs(*(flow.amount for flow in exits)))
    if len({flow.amount.steps for flow in exits}) > 1:
        # Where death rates differ by compartment, so may whatever moves people between them.
        moves = [flow for flow in model.rate_flows if flow.source in well and flow.kind != "infection"]
        shaping |= model.needs(*(flow.amount for flow in moves))
    equations = _equations(scenario, model, nominal)

    def births(given: Equations) -> Array:
        entering = {name: given.entering(name) * np.ones(scenario.group_count) for name in model.compartments}
        totals = _totals(model, entering)
        counted = peoples(model, totals)
        return np.array([*counted.values(), *(totals[key] for key in totals if set(key).isdisjoint(model.people))])

    for name in model.needs(*(flow.amount for flow in model.flows if not flow.source and flow.target in names)):
        if name in model.parameters:
            nudged = equations.given({name: 0.99 * equations.values[name] + 1e-9})
            shaping |= set() if np.allclose(births(nudged), births(equations), rtol=1e-13, atol=0) else {name}
    return tuple(name for name in model.parameters if name in shaping)


def _with_births_held(scenario: Scenario, aged: Model, found: Demography, held: float) -> Model:
    """Births in proportion to the people would leave their number free to drift, and no steady state the only
    one. Such births are made to read the people's make-up instead."""
    model, nominal = scenario.model, _nominal_amounts(scenario)
    usual = _equations(scenario, model, nominal)
    doubled = _equations(scenario, model, {name: 2 * amount for name, amount in nominal.items()})
    divisors: dict[Any, list[Step]] = {}
    for population in model.populations:
        entries = [flow for flow in _fertile_entries(model, found.names) if flow.target in population]
        parents = [name for name in found.names if name in model.needs(*(flow.amount for flow in entries))]
        before, after = (sum(given.entering(name) for name in population) for given in (usual, doubled))
        if parents and np.allclose(after, 2 * before, rtol=1e-9, atol=0):
            stationary = sum(found.amounts[name].sum() for name in parents) * held / found.sizes.sum()
            added: list[Step] = [step for name in parents for step in (("name", name), ("+", None))]
            steps = [("number", 0.0), *added, *_averaged(found.weights / stationary), ("/", None)]
            divisors |= {flow.target: steps for flow in entries}

    def held_steady(flow: Flow) -> Expression:
        is_fertile = not flow.source and model.reads(flow.amount, model.compartments)
        return flow.amount.followed_by(*divisors.get(flow.target, ())) if is_fertile else flow.amount

    return replace(aged, flows=tuple(replace(flow, amount=held_steady(flow)) for flow in aged.flows))
