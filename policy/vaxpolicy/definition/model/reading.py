"""Reads a model file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from vaxpolicy.definition.expression import Expression, Step
from vaxpolicy.definition.model.checks import check_structure
from vaxpolicy.definition.model.commuter import age_groups, with_ages
from vaxpolicy.definition.model.health import MONEY_KEYS, read_qaly_value, with_health_priced, with_money_labels
from vaxpolicy.definition.model.model import CLOCK, Flow, Model, Quantity
from vaxpolicy.definition.model.waning import with_waning
from vaxpolicy.definition.objects import is_over_time, is_read_in
from vaxpolicy.definition.scenario import Groups
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import suggest

MAX_COMPARTMENTS = 200
MAX_DEFINITIONS = 500
MAX_EXPANDED_STEPS = 50_000
BASES = ("published", "calibrated", "assumed")
ABOUT_A_PARAMETER = ("min", "max", "about", "basis")
COMMON_KEYS = (
    "format",
    "kind",
    "title",
    "about",
    "time_unit",
    "person",
    "decisions",
    "parameters",
    *MONEY_KEYS,
)
FLOW_KEYS = (
    "regime", "horizon", "discount", "compartments", "infected", "people", "flows", "definitions", "initial",
    "cost_per_time", "period", "groups", "qalys_per_time", "qaly_value", "strata",
)  # fmt: skip
BUILT_IN_NAMES: dict[str, list[Step]] = {"t": [("name", CLOCK)], "pi": [("number", math.pi)]}
"""What these mean in a file that does not define them."""


@dataclass(frozen=True)
class Kind:
    """What one kind of model adds to a file. KINDS, below, lists them."""

    keys: tuple[str, ...]
    complete: Callable[[Model, Section], Model]
    """Reads those keys into a model that has only the common ones."""
    own_groups: Callable[[Model], Groups | None] = lambda _: None
    """The groups that the model brings with it, and that need no [groups] table."""


def read_model(document: Section) -> Model:
    model = Model(
        origin=document.origin,
        source=document.source,
        title=document.text("title", document.origin),
        about=" ".join(document.text("about", "").split()),
        kind=document.text("kind", "flows", tuple(KINDS)),
        regime="endemic",
        time_unit=document.text("time_unit", "unit of time"),
        person=document.text("person", "person"),
        decisions=_read_decisions(document.table("decisions")),
        parameters=_read_parameters(document.table("parameters")),
    )
    kind = KINDS[model.kind]
    document.only(*COMMON_KEYS, *kind.keys)
    return kind.complete(with_money_labels(model, document), document)


def tabled_defaults(table: Section) -> Section:
    """Those of a model's [parameters] that are lists or tables, which cannot be read until the groups are known."""
    found: dict[str, Any] = {}
    for name in table:
        given = table.raw(name)
        if isinstance(given, dict) and "value" not in given and (is_over_time(given) or "file" in given):
            found[name] = {key: item for key, item in given.items() if key not in ABOUT_A_PARAMETER}
            continue
        given = given.get("value") if isinstance(given, dict) else given
        if isinstance(given, list | dict) or is_read_in(given):
            found[name] = given
    return replace(table, data=found)


def _read_parameters(table: Section) -> dict[str, Quantity]:
    parameters, tabled = {}, tabled_defaults(table)
    for name in table:
        if not isinstance(table.raw(name), dict):
            parameters[name] = Quantity(0.0 if name in tabled else table.number(name))
            continue
        entry = table.table(name)
        if name not in tabled or "value" in entry:
            entry.only("value", *ABOUT_A_PARAMETER)
        low = -math.inf if entry.raw("min", -math.inf) == -math.inf else entry.number("min")
        high = math.inf if entry.raw("max", math.inf) == math.inf else entry.number("max", least=low)
        given = min(max(0.0, low), high) if name in tabled else entry.raw("value")
        value = table.as_number(name, given, least=low, most=high)
        parameters[name] = Quantity(value, low, high, entry.text("about", ""), entry.text("basis", "", BASES))
    return parameters


def _read_decisions(table: Section) -> dict[str, Quantity]:
    decisions = {}
    for name in table:
        entry = table.table(name)
        entry.only("min", "max", "about")
        low = entry.number("min", 0.0)
        decisions[name] = Quantity(low, low, entry.number("max", least=low), entry.text("about", ""))
    return decisions


def _with_flows(model: Model, document: Section) -> Model:
    compartments = document.texts("compartments")
    if len(compartments) > MAX_COMPARTMENTS:
        raise document.error("compartments", f"the limit is {MAX_COMPARTMENTS} compartments.")
    declared = _declared_names(document, compartments)
    built_in = {name: steps for name, steps in BUILT_IN_NAMES.items() if name not in declared}
    known = [*declared, *built_in]
    model = replace(
        model,
        regime=document.text("regime", choices=("endemic", "outbreak")),
        compartments=compartments,
        infected=_compartments_at(document, "infected", compartments),
        flows=tuple(flow for entry in document.tables("flows") for flow in _flows(entry, compartments, known)),
        counted=_compartments_at(document, "people", compartments) if "people" in document else (),
        definitions=_read_definitions(document.table("definitions"), known),
        initial=_by_compartment(document.table("initial"), compartments, known),
        cost_per_time=_by_compartment(document.table("cost_per_time"), compartments, known),
        qalys_per_time=_by_compartment(document.table("qalys_per_time"), compartments, known),
        discount=document.expression("discount", known, None),
        horizon=document.expression("horizon", known, None),
        period=document.expression("period", known, None),
    )
    model = replace(model, counts_health=bool(model.qalys_per_time) or any(flow.qalys for flow in model.flows))
    model = with_health_priced(replace(model, qaly_value=read_qaly_value(document, model, known)))
    model = _with_opening_shares(model.rewritten(lambda expression: expression.substituted(built_in)))
    check_structure(model, document)
    return model


def _with_opening_shares(model: Model) -> Model:
    """In an outbreak, `at = 0` says what a share does anyway."""

    def opens(flow: Flow) -> bool:
        return model.regime == "outbreak" and not flow.every and bool(flow.at and flow.at.steps == (("number", 0.0),))

    return replace(model, flows=tuple(replace(flow, at=None) if opens(flow) else flow for flow in model.flows))


def _declared_names(document: Section, compartments: tuple[str, ...]) -> list[str]:
    declared = dict.fromkeys(compartments, "compartments")
    for name in compartments:
        document.check_name("compartments", name)
    for key in ("decisions", "parameters", "definitions"):
        table = document.table(key)
        for name in table:
            table.check_name(name, name)
            if name in declared:
                raise table.error(name, f"'{name}' is already named in {declared[name]}.")
            declared[name] = key
    return list(declared)


def _compartments_at(table: Section, key: str, compartments: tuple[str, ...]) -> tuple[str, ...]:
    names: tuple[str, ...] = table.texts(key)
    for name in names:
        if name not in compartments:
            raise table.error(key, f"unknown compartment '{name}'. {suggest(name, compartments)}")
    return names


def _flows(entry: Section, compartments: tuple[str, ...], known: list[str]) -> list[Flow]:
    entry.only(
        "from",
        "to",
        "rate",
        "share",
        "kind",
        "cost",
        "perceived_cost",
        "about",
        "at",
        "every",
        "at_age",
        "qalys",
        "name",
    )
    if ("rate" in entry) == ("share" in entry):
        raise entry.error("", "give either 'rate' or 'share'.")
    if "from" not in entry and ("share" in entry or "to" not in entry):
        raise entry.error("", "a share needs 'from'." if "share" in entry else "give 'from', 'to' or both.")
    target = entry.text("to", None) and _compartments_at(entry, "to", compartments)[0]
    if target == "":
        raise entry.error("to", "the name is empty. Leave 'to' out for an exit.")
    key = "share" if "share" in entry else "rate"
    cost = entry.expression("cost", known, None)
    flow = Flow(
        source=None,
        target=target,
        amount=entry.expression(key, known),
        is_share=key == "share",
        kind=entry.text("kind", "", ("infection", "dose")),
        cost=cost,
        perceived_cost=entry.expression("perceived_cost", known, None) or cost,
        place=entry.where(key),
        qalys=entry.expression("qalys", known, None),
        name=" ".join(entry.text("name", "").split()),
    )
    sources = _compartments_at(entry, "from", compartments) if "from" in entry else (None,)
    return [replace(flow, source=name, **when) for when in _timings(entry, known) for name in sources]


def _timings(entry: Section, known: list[str]) -> list[dict[str, Any]]:
    """When a flow acts. A list of times or ages stands for one flow at each."""
    for key in ("at", "every", "at_age"):
        if key in entry and "share" not in entry:
            raise entry.error(key, "this says when a 'share' is moved. A rate acts all the time.")
        if key != "at_age" and key in entry and "at_age" in entry:
            raise entry.error(key, "give an age or a time, not both. To aim a campaign at ages, set its share by band.")
    key = "at_age" if "at_age" in entry else "at"
    listed = entry.raw(key, None)
    if not isinstance(listed, list):
        singles = [entry]
    elif listed and len(set(map(repr, listed))) == len(listed):
        singles = [replace(entry, data={**entry.data, key: value}) for value in listed]
    else:
        raise entry.error(key, "the list must hold one value or more, and none twice.")
    if key == "at_age":
        return [{key: single.number(key, least=0)} for single in singles]
    return [{name: single.expression(name, known, None) for name in ("at", "every")} for single in singles]


def _read_definitions(table: Section, known: list[str]) -> dict[str, Expression]:
    if len(table.data) > MAX_DEFINITIONS:
        raise table.error("", f"the limit is {MAX_DEFINITIONS} definitions.")
    parsed = {name: table.expression(name, known) for name in table}
    graph = {name: sorted(e.names & parsed.keys()) for name, e in parsed.items()}
    try:
        order = list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise table.error(cycle[0], f"circular definition: {' -> '.join(cycle)}.") from None
    sizes: dict[str, int] = {}

    def expanded(expression: Expression) -> int:
        return sum(
            expanded(argument) if action == "mix" else sizes.get(argument, 1) for action, argument in expression.steps
        )

    for name in order:
        sizes[name] = expanded(parsed[name])
        if sizes[name] > MAX_EXPANDED_STEPS:
            raise table.error(name, f"written out in full it passes the limit of {MAX_EXPANDED_STEPS:,} terms.")
    return {name: parsed[name] for name in order}


def _by_compartment(table: Section, compartments: tuple[str, ...], known: list[str]) -> dict[str, Expression]:
    for name in table:
        if name not in compartments:
            raise table.error(name, f"unknown compartment '{name}'. {suggest(name, compartments)}")
    return {name: table.expression(name, known) for name in table}


KINDS = {
    "flows": Kind(FLOW_KEYS, _with_flows),
    "waning": Kind(("waning", "qaly_value"), with_waning),
    "commuter": Kind(("ages",), with_ages, age_groups),
}
