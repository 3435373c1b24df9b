"""Mistakes in the shape of a model that would otherwise give a plausible wrong number."""

from vaxpolicy.definition.model.model import CLOCK, Flow, Model
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import InputError


def check_structure(model: Model, document: Section) -> None:
    if not any(flow.kind == "infection" for flow in model.flows):
        raise document.error("flows", 'no flow has kind = "infection".')
    if len(model.infected) == len(model.compartments):
        raise document.error("infected", "every compartment is listed, so nobody is left to infect.")
    for flow in model.flows:
        if cause := _flow_fault(model, flow):
            raise InputError(f"{flow.place}: {cause}")
    _check_constants(model, document)
    if model.regime == "endemic":
        _check_steady_state_can_exist(model, document)
    elif not model.initial:
        raise document.error("", "an outbreak needs an [initial] table.")


def unused_names(model: Model) -> list[str]:
    if model.kind != "flows":
        return []
    used = model.needs(*model.expressions)
    return [name for name in (*model.decisions, *model.parameters, *model.courses) if name not in used]


def _flow_fault(model: Model, flow: Flow) -> str:
    if flow.is_share:
        return _share_fault(model, flow)
    if flow.kind == "infection" and flow.target not in model.infected:
        return f"an infection must lead to a compartment listed in 'infected', not {flow.target or 'an exit'}."
    catches = flow.source and flow.source not in model.infected and flow.target in model.infected
    if catches and flow.kind != "infection":
        return (
            f'{flow.source} -> {flow.target} makes people infected. Mark it kind = "infection", '
            f"or list {flow.source} in 'infected' if it is a relapse."
        )
    return ""


def _share_fault(model: Model, flow: Flow) -> str:
    if model.regime == "endemic" and flow in model.share_flows and model.reads(flow.amount, model.decisions):
        return (
            "a share moves people once, at time 0, which a steady state forgets. Vaccinate at entry, at a rate, "
            "at an age ('at_age') or in campaigns ('at', 'every'), or set regime = \"outbreak\"."
        )
    if not model.needs(flow.at, flow.every).isdisjoint(_varying(model)):
        return "'at' and 'every' may use parameters only, not compartments, decisions or the time."
    if flow.every and model.regime == "outbreak" and not model.horizon:
        return "campaigns that repeat never end, so the outbreak needs a horizon."
    return ""


def _varying(model: Model) -> tuple[str, ...]:
    return (*model.compartments, *model.decisions, CLOCK)


def _check_constants(model: Model, document: Section) -> None:
    if model.reads(model.qaly_value, _varying(model)):
        raise document.error("qaly_value", "this may use parameters only, not compartments, decisions or the time.")
    for key, expression in (("discount", model.discount), ("horizon", model.horizon), ("period", model.period)):
        if model.reads(expression, _varying(model)):
            raise document.error(key, "this may use parameters only, not compartments, decisions or the time.")
        # TOML files a key under the last [heading] above it.
        for table in ("parameters", "definitions"):
            is_idle = key in document.table(table) and key not in model.needs(*model.expressions)
            if not expression and is_idle and (key != "period" or model.reads_the_clock):
                raise document.table(table).error(
                    key, f"this has no effect here. Put '{key} = ...' above the first [heading] of the file."
                )
    for name, expression in model.initial.items():
        if model.reads(expression, model.compartments):
            raise document.table("initial").error(name, "a starting amount cannot use compartments.")


def _check_steady_state_can_exist(model: Model, document: Section) -> None:
    if model.horizon:
        raise document.error("horizon", "an endemic model is judged at its steady state and has no horizon.")
    draining = {flow.source for flow in model.rate_flows if flow.target is None}
    for _ in model.compartments:
        draining |= {flow.source for flow in model.rate_flows if flow.target in draining}
    for names in model.populations:
        if names in model.closed_populations:
            if model.initial.keys().isdisjoint(names):
                raise document.error(
                    "initial", f"nobody enters {', '.join(names)}, so [initial] must give them a size."
                )
            continue
        for name in names:
            if name not in draining:
                raise document.error(
                    "flows",
                    f"nobody ever leaves through {name}, so it grows for ever and there is no steady state. "
                    "Give it an exit (a flow with no 'to').",
                )
