"""Models that can be solved, but probably do not say what their author meant."""

import numpy as np

from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.ageing import demography
from vaxpolicy.epidemic.flows.equations import by_name, equations_at
from vaxpolicy.epidemic.flows.populations import peoples
from vaxpolicy.epidemic.flows.scale import as_written, written_totals
from vaxpolicy.epidemic.flows.system import compiled

NEAR_ONE = 1e-6
"""Totals that are meant to be 1 are this near it."""
STATIONARY = 0.01
"""Births that miss replacing deaths by more than this share earn a warning."""


def cautions(scenario: Scenario) -> list[str]:
    scenario = as_written(scenario)
    sizes = _band_sizes(scenario) if scenario.groups and scenario.groups.ages else _sizes(scenario)
    return [*sizes, *_empty_starts(scenario), *_rates_times_their_source(scenario)]


def _sizes(scenario: Scenario) -> list[str]:
    model, totals = scenario.model, written_totals(scenario)
    people = np.array(list(peoples(model, totals).values()))
    size, everyone = people.max(axis=0), np.sum(list(totals.values()), axis=0)
    make_up_a_whole = (np.abs(people.sum(axis=0) - 1) < NEAR_ONE) | (np.abs(everyone - 1) < NEAR_ONE)
    short = (size > 1e-200) & (size < 1 - NEAR_ONE) & ~make_up_a_whole
    if short.any():
        return [
            f"{model.origin}: the people add up to {size[short].min():.6g}, which is below 1. They are taken to be "
            "that share of the population, so percentages and head counts are too small if they are all of it."
        ]
    is_priced = model.cost_per_time or any(flow.cost or flow.kind == "dose" for flow in model.flows)
    if not model.counted and not is_priced and (people.max(axis=0) > 1.5 * people.min(axis=0)).any():
        return [
            f"{model.origin}: populations of different sizes are all counted as people. If some are vectors or "
            "animals, list the people's compartments in 'people'."
        ]
    return []


def _band_sizes(scenario: Scenario) -> list[str]:
    model, groups, found = scenario.model, scenario.groups, demography(scenario)
    assert groups
    notes = []
    births = [flow.amount for flow in model.flows if not flow.source and flow.target in found.names]
    growth = found.sizes.sum() / found.nominal
    if not model.needs(*births).isdisjoint(model.compartments) and abs(growth - 1) > STATIONARY:
        notes.append(
            f"{model.origin}: each generation would be {growth:.3g} times the last. Births have been scaled to keep "
            "the age bands stationary."
        )
    if groups.has_census:
        given = groups.population / groups.population.sum()
        worst = int(np.argmax(np.abs(given - found.weights)))
        if (moved := np.abs(given - found.weights).sum() / 2) > NEAR_ONE:
            notes.append(
                f"The population is {moved:.1%} from stationary: that share of it would have to change band to match "
                f"the model's entries and exits. The band '{groups.names[worst]}' holds {given[worst]:.1%} of people, "
                f"against {found.weights[worst]:.1%}. Head counts and doses use the population as given; "
                "risks and costs a person use the stationary one."
            )
    return notes


def _empty_starts(scenario: Scenario) -> list[str]:
    model, found = scenario.model, []
    if model.regime != "outbreak":
        return []
    system = compiled(model, scenario.groups)
    state = system.initial(scenario.coverage[None], scenario.parameters[None])[0][0]
    if not state @ system.infected:
        found.append("Nobody is infected in [initial], so there is no outbreak unless a flow brings infection in.")
    for names in model.populations:
        if names[0] not in model.infected and names[-1] in model.infected and not state @ system.mask(names):
            found.append(
                f"{model.origin}: initial: {', '.join(names)} all start empty. R and herd immunity are judged at "
                "time 0, so they ignore anyone who enters later. Give these compartments a starting size."
            )
    return found


def _rates_times_their_source(scenario: Scenario) -> list[str]:
    """A rate copied from a differential equation vanishes with the compartment that it empties."""
    model, found = scenario.model, {}
    trial = np.linspace(0.1, 0.3, len(model.compartments) * scenario.group_count)
    amounts = by_name(model.compartments, trial, scenario.group_count)
    with np.errstate(all="ignore"):
        constants = equations_at(scenario, np.mean(scenario.bounds, axis=0))
        for flow in model.flows:
            source = flow.source
            is_superinfection = flow.kind == "infection" and source in model.infected
            if source is None or is_superinfection or not model.reads(flow.amount, [source]):
                continue
            full, emptied = constants.given(amounts), constants.given(amounts | {source: 0 * amounts[source]})
            if np.any(full.value(flow.amount)) and not np.any(emptied.value(flow.amount)):
                found[flow.place] = (
                    f"{flow.place}: a {'share' if flow.is_share else 'rate'} is per person in 'from', and "
                    f"'{flow.amount.text}' is multiplied by {source} as well, so {source} counts twice. "
                    f"Unless that is meant, leave the factor {source} out."
                )
    return list(found.values())
