"""Writes a description as a model file and a study file."""

import json


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items() if item is not None) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def table(heading, entries):
    lines = [f"{key} = {toml(value)}" for key, value in entries.items() if value is not None]
    return ["", f"[{heading}]", *lines] if lines else []


def product(factors):
    return " * ".join(f"({factor})" if " " in factor else factor for factor in factors) or "1"


def force_text(force):
    text = " + ".join(product((*weight, name)) for name, weight in force.weights.items())
    divisor = [*force.over, *([product(force.plus)] if force.plus else [])]
    if divisor:
        text = f"({text}) / ({' + '.join(divisor)})"
    text = f"{product(force.coefficient)} * {'mix' if force.mixed else ''}({text})"
    return f"{text} + {force.imports}" if force.imports else text


def flow_entry(flow, population):
    factors = list(flow.rate)
    if flow.forced:
        factors.append(f"force_{population.name}")
    if flow.source is None and population.births == "replace":
        factors.append(f"deaths_{population.name}")
    return {
        "from": flow.source,
        "to": flow.target,
        "share" if flow.share else "rate": product(factors),
        "kind": flow.kind,
        "cost": flow.cost,
        "perceived_cost": flow.perceived,
    }


def model_text(model):
    infected = [name for population in model.populations for name in population.infected]
    keys = {
        "format": 1,
        "title": f"Seed {model.seed}: {', '.join(model.traits)}",
        "regime": model.regime,
        "time_unit": model.time_unit,
        "compartments": model.order,
        "infected": [name for name in model.order if name in infected],
    }
    if model.names_people:
        keys["people"] = [name for each in model.populations if each.counted for name in each.compartments]
    keys |= {key: f"{key}_value" for key in ("horizon", "discount") if f"{key}_value" in model.parameters}
    lines = [f"{key} = {toml(value)}" for key, value in keys.items()]
    lines.append("flows = [")
    definitions = {}
    for population in model.populations:
        lines += [f"  {toml(flow_entry(flow, population))}," for flow in population.flows]
        definitions[f"force_{population.name}"] = force_text(population.force)
        if population.births == "replace":
            exits = [product((*flow.rate, flow.source)) for flow in population.flows if flow.target is None]
            definitions[f"deaths_{population.name}"] = " + ".join(exits)
    lines.append("]")
    lines += table("decisions", {name: {"min": each.low, "max": each.high} for name, each in model.decisions.items()})
    lines += table("parameters", {name: v[0] if isinstance(v, list) else v for name, v in model.parameters.items()})
    lines += table("definitions", definitions)
    lines += table("initial", {name: product(amount) for name, amount in model.initial.items()})
    lines += table("cost_per_time", model.cost_per_time)
    return "\n".join(lines) + "\n"


def study_text(model, tables):
    lines = ["format = 1", 'model = "model.toml"']
    lines += table("parameters", {name: value for name, value in model.parameters.items() if isinstance(value, list)})
    if model.groups:
        lines += table("groups", {"names": model.groups, "population": model.sizes, "contacts": model.contacts})
    for heading, entries in tables.items():
        lines += table(heading, entries)
    return "\n".join(lines) + "\n"


def write(model, folder):
    """Saves the files, and gives the one that each verb is to read."""
    folder.mkdir(parents=True, exist_ok=True)
    texts = {"model": model_text(model)}
    if model.groups:
        texts["study"] = study_text(model, {})
    texts |= {
        verb: study_text(model, model.questions[verb]) for verb in ("run", "uncertainty") if verb in model.questions
    }
    for name, text in texts.items():
        (folder / f"{name}.toml").write_text(text, "utf-8")
    usual = "study" if model.groups else "model"
    return {verb: folder / f"{verb if verb in texts else usual}.toml" for verb in model.questions}
