"""Who is infected at what age, at a steady state of people who age.

With the state frozen, an entrant's discounted infections are L(d) = integral of exp(-d t) i(t) dt, so the mean time
from entry to infection is -L'(0) / L(0). A complex step gives that slope to full precision. Unlike the midpoints of
bands it needs no age for the open last band, and with a constant death rate it is the same for any banding.
"""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.dynamics import AgeProfile
from vaxpolicy.epidemic.flows.equations import Equations, by_name, equations_at
from vaxpolicy.epidemic.flows.steady.residence import counted_for, residence
from vaxpolicy.epidemic.tallies import Tally

COMPLEX_STEP = 1e-30
TRACE = 1e-9
"""Added to the infected, so that compartments can be ranked by their risk where there is no infection."""
COSTLIER = 1.01
"""A case is costly at this multiple of the average. Death rates alone make smaller differences between bands."""


def _frozen(scenario: Scenario, coverage: Array, state: Array) -> tuple[Equations, dict[str, Array]]:
    amounts = by_name(scenario.model.compartments, state, scenario.group_count)
    return equations_at(scenario, coverage, state), amounts


def _band_sizes(scenario: Scenario) -> Array:
    assert scenario.groups and scenario.groups.stationary is not None
    return scenario.groups.stationary


def for_each_entrant(scenario: Scenario, coverage: Array, state: Array, rates: Array | None = None) -> Array:
    """(..., band): infections in a lifetime, for one state or many. `rates` replaces the states' own incidence."""
    (equations, amounts), sizes = _frozen(scenario, coverage, state), _band_sizes(scenario)
    rates = equations.running_tallies(amounts)[Tally.INFECTIONS] if rates is None else rates
    return np.array(rates * sizes / (counted_for(equations, amounts) * sizes).sum(axis=-1, keepdims=True))


def age_profile(scenario: Scenario, coverage: Array, state: Array) -> AgeProfile:
    assert scenario.groups
    (equations, amounts), year = _frozen(scenario, coverage, state), scenario.model.units_in_a_year or 1.0
    rates = equations.running_tallies(amounts)[Tally.INFECTIONS] * np.ones(scenario.group_count)
    mean_age = np.nan
    if rates.any():
        stays = residence(equations, amounts, equations.zero + 1j * COMPLEX_STEP)
        lifetime = (equations.running_tallies(stays)[Tally.INFECTIONS] * _band_sizes(scenario)).sum()
        mean_age = scenario.groups.ages[0] - lifetime.imag / COMPLEX_STEP / lifetime.real / year
    lifelong = for_each_entrant(scenario, coverage, state, rates)
    return AgeProfile(float(mean_age), rates * year, lifelong, _immune(scenario, coverage, state))


def _immune(scenario: Scenario, coverage: Array, state: Array) -> Array:
    """Each uninfected person counts by how far their risk lies below that of the most susceptible."""
    model, count = scenario.model, scenario.group_count
    infected = np.repeat([name in model.infected for name in model.compartments], count)
    equations, amounts = (
        equations_at(scenario, coverage, state + TRACE * infected),
        _frozen(scenario, coverage, state)[1],
    )
    immune = np.zeros(count)
    for names in model.populations:
        risks = {name: np.zeros(count) for name in names if name in model.people and name not in model.infected}
        for flow in model.rate_flows:
            if flow.kind == "infection" and flow.source in risks:
                # In a band that meets nobody, those open to infection are still not immune.
                risks[flow.source] += equations.value(flow.amount) + 1e-200
        highest = np.max([np.full(count, 1e-300), *risks.values()], axis=0)
        immune += sum(amounts[name] * (1 - risk / highest) for name, risk in risks.items())
    return np.array(immune / sum(amounts[name] for name in model.people))


def costly_bands(scenario: Scenario, coverage: Array, state: Array) -> Array:
    """Whether a case in each band costs more than the average case at this state does."""
    model, count = scenario.model, scenario.group_count
    equations, amounts = _frozen(scenario, coverage, state)
    ahead = _costs_ahead(scenario, equations)
    flows = [flow for flow in model.rate_flows if flow.kind == "infection" and flow.target in model.people]
    cases, costs = np.zeros(count), np.zeros(count)
    for flow, passage in zip(flows, equations.passages(flows, amounts)):
        cases += passage * _band_sizes(scenario)
        costs += passage * _band_sizes(scenario) * (equations.value(flow.cost) + ahead.get(str(flow.target), 0))
    return np.array((costs * cases.sum() > COSTLIER * costs.sum() * cases) & (costs > 0))


def _costs_ahead(scenario: Scenario, equations: Equations) -> dict[str, Array]:
    """What someone in each band still has to bear, undiscounted, until their illness and its effects are over."""
    model, count = scenario.model, scenario.group_count
    assert model.ageing
    at_risk = {flow.source for flow in model.flows if flow.kind == "infection"}
    ill = [name for name in model.people if name in model.infected or name in model.cost_per_time.keys() - at_risk]
    moves, running = np.zeros((count, len(ill), len(ill))), np.zeros((count, len(ill)))
    for n, name in enumerate(ill):
        running[:, n] = equations.value(model.cost_per_time.get(name))
        for flow in model.flows:
            if flow.source == name and not flow.is_share:
                rate = equations.value(flow.amount)
                running[:, n] += rate * equations.value(None if flow.kind == "dose" else flow.cost)
                moves[:, n, n] += rate
                if flow.target in ill:
                    moves[:, n, ill.index(flow.target)] -= rate
    ageing, ahead = equations.value(model.ageing.flows[0].amount), np.zeros((count + 1, len(ill)))
    for band in reversed(range(count)):
        leaving = moves[band] + (ageing[band] + 1e-100) * np.eye(len(ill))
        ahead[band] = np.linalg.solve(leaving, running[band] + ageing[band] * ahead[band + 1])
    return dict(zip(ill, ahead[:-1].T))
