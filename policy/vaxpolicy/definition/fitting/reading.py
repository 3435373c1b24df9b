"""Reads the [fit] table."""

import math
from dataclasses import replace

import numpy as np
from scipy import stats

from vaxpolicy.definition.expression import parse
from vaxpolicy.definition.fitting.data import SPREADS, Source, read_target
from vaxpolicy.definition.fitting.problem import Observations, Problem, Unknown
from vaxpolicy.definition.scenario import Scenario, in_group, parameter_of
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.cases import date_at
from vaxpolicy.definition.study.uncertainty import read_distribution
from vaxpolicy.errors import suggest

TAIL = 1e-10
"""A prior without an end bounds the search where this little of it is left."""
MOST_UNKNOWNS = 60
SIZES = (0.01, 1e6)
"""Of a negative binomial that the user leaves open: from wildly overdispersed to Poisson."""


def read_problem(table: Section, scenario: Scenario) -> Problem:
    model, given = scenario.model, table.table("parameters")
    if not model.flows:
        raise table.error("", f'a model of kind "{model.kind}" cannot be fitted.')
    if not given.data:
        raise table.error(
            "", "nothing is to be fitted. List priors in [fit.parameters]: beta = { uniform = [0.1, 5] }."
        )
    notes: list[str] = []
    unknowns = [_unknown(given, name, scenario, notes) for name in given]
    extras = [unknown.name for unknown in unknowns if not unknown.is_in_model]
    sources = [Source(entry, scenario.groups.names if scenario.groups else ()) for entry in table.tables("data")]
    start = _start(table, sources)
    observations = [source.read(scenario, start, extras) for source in sources]
    observations += [read_target(entry, scenario, extras) for entry in table.tables("targets")]
    if not observations:
        raise table.error("", "there is nothing to fit to. Add [[fit.data]] or [[fit.targets]].")
    _require_all_to_matter(given, scenario, unknowns, observations)
    observations = _with_spreads(_named_apart(observations), unknowns, scenario)
    problem = Problem(scenario, tuple(unknowns), tuple(observations), tuple(notes))
    count = sum(len(each.values) for each in observations)
    if len(unknowns) > min(count, MOST_UNKNOWNS):
        limit = (
            f"only {count} observation{'s' * (count > 1)}" if len(unknowns) > count else f"a limit of {MOST_UNKNOWNS}"
        )
        raise table.error("parameters", f"there are {len(unknowns)} parameters to fit, and {limit}.")
    if not problem.has_uncertainty and (count > len(unknowns) or sources):
        raise table.error("targets", "each needs an 'interval', which says how to weigh it against the other evidence.")
    return problem


def _start(table: Section, sources: list[Source]) -> np.datetime64 | None:
    firsts = [found.periods.starts[0] for source in sources for _, found in source.dated]
    if "start" not in table:
        return min(firsts, default=None)
    if not firsts:
        raise table.error("start", "this is the date of time 0, and no data has dates.")
    return date_at(table, "start", table.raw("start"))


def _unknown(table: Section, name: str, scenario: Scenario, notes: list[str]) -> Unknown:
    model, entry, parameter = scenario.model, table.table(name), parameter_of(name)
    if cause := model.not_a_number(parameter):
        raise table.error(name, cause)
    if parameter in (*model.decisions, *model.compartments, *model.definitions):
        raise table.error(name, f"'{parameter}' is not a parameter. Give the model one to stand for what is unknown.")
    groups = [in_group(parameter, group) for group in scenario.groups.names] if scenario.groups else []
    if name != parameter and (name not in groups or parameter in table):
        raise table.error(name, f'name one group\'s value, once, such as "{in_group(parameter, "GROUP")}".')
    prior = read_distribution(
        replace(entry, data={k: v for k, v in entry.data.items() if k not in ("min", "max")}), notes
    )
    low, high = (end if math.isfinite(end) else prior.ppf(q) for end, q in zip(prior.support(), (TAIL, 1 - TAIL)))
    low, high = max(low, entry.number("min", -math.inf)), min(high, entry.number("max", math.inf))
    if declared := model.parameters.get(parameter):
        low, high = max(low, declared.low), min(high, declared.high)
    if not low < high:
        raise table.error(name, "the prior lies wholly outside the bounds of this parameter.")
    return Unknown(name, prior, float(low), float(high), declared is not None)


def _require_all_to_matter(
    table: Section, scenario: Scenario, unknowns: list[Unknown], observations: list[Observations]
) -> None:
    model = scenario.model
    observed = model.needs(*(expression for each in observations for expression in (each.observes, each.spread)))
    moving = model.needs(*(flow.amount for flow in model.flows), *model.initial.values())
    timing = model.needs(model.period, *(e for flow in model.flows for e in (flow.at, flow.every)))
    for unknown in unknowns:
        name = parameter_of(unknown.name)
        if not unknown.is_in_model and name not in observed:
            raise table.error(unknown.name, f"unknown parameter '{name}'. {suggest(name, model.parameters)}")
        if name not in observed | moving:
            raise table.error(unknown.name, f"{name} has no bearing on anything that is observed.")
        if name in timing:
            raise table.error(unknown.name, f"{name} sets a period or the time of a campaign, which cannot be fitted.")
        if model.ageing and name in model.ageing.shaped_by:
            raise table.error(unknown.name, f"{name} sets the sizes of the age bands, which are fixed.")


def _named_apart(observations: list[Observations]) -> list[Observations]:
    names = [each.name for each in observations]
    return [
        replace(each, name=f"{each.name} {n}") if names.count(each.name) > 1 else each
        for n, each in enumerate(observations, 1)
    ]


def _with_spreads(observations: list[Observations], unknowns: list[Unknown], scenario: Scenario) -> list[Observations]:
    """Adds an unknown, with a prior that is flat in its logarithm, for each spread that is not given."""
    completed = []
    for each in observations:
        key = SPREADS.get(each.likelihood)
        if key and not each.spread:
            taken = {*(unknown.name for unknown in unknowns), *scenario.model.parameters, *scenario.model.definitions}
            name = next(name for name in (key, *(f"{key}_{n}" for n in range(2, 1000))) if name not in taken)
            size = (np.abs(each.values).max() or 1.0) if each.likelihood == "normal" else 1.0
            low, high = SIZES if key == "size" else (1e-7 * size, 10 * size)
            unknowns.append(Unknown(name, stats.loguniform(low, high), low, high, False, True))
            each = replace(each, spread=parse(name))
        completed.append(each)
    return completed
