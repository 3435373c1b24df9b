"""A model with ages or time as plain data, and its files.

A quantity is a tuple of factors to multiply. A factor is the name of a parameter or decision, or "1 - name".
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..description import DAYS
from ..files import product, table, toml


@dataclass
class Flow:
    source: str | None
    target: str | None
    rate: tuple
    force: str | None = None  # the name of a force that multiplies the rate
    when: dict | None = None  # makes it a share: `at_age`, or `at` and `every`, or nothing for the start
    kind: str | None = None
    cost: str | None = None
    perceived: str | None = None


@dataclass
class Force:
    """coefficient * season * mix(infectious / divisor). The divisor is `over` summed, or else the parameter n."""

    coefficient: str
    infectious: str
    over: tuple = ()
    is_seasonal: bool = False


@dataclass
class Decision:
    high: float
    is_by_band: bool


@dataclass
class Model:
    seed: int
    regime: str
    time_unit: str
    traits: list = field(default_factory=list)
    people: list = field(default_factory=list)  # those whom results are about
    men: list = field(default_factory=list)  # they age, but are not counted
    vectors: list = field(default_factory=list)  # each band has its own, and they do not age
    infected: list = field(default_factory=list)
    flows: list = field(default_factory=list)
    forces: dict = field(default_factory=dict)
    parameters: dict = field(default_factory=dict)  # a number, or a list by band
    decisions: dict = field(default_factory=dict)
    initial: dict = field(default_factory=dict)
    cost_per_time: dict = field(default_factory=dict)
    births_follow_people: bool = False  # people's entries are multiplied by mu * N
    ages: list | None = None
    contacts: list | None = None
    is_scaled: bool = True
    census: list | None = None
    period: float | None = None  # of the seasons and the campaigns together
    horizon: float | None = None  # an outbreak's own, or what `compare` is given as `over`
    today: dict = field(default_factory=dict)  # the coverage that the study sets
    questions: dict = field(default_factory=dict)  # by verb, the arguments to call it with

    @property
    def bands(self):
        return [f"b{index + 1}" for index in range(len(self.ages or []))]

    @property
    def compartments(self):
        return self.people + self.men + self.vectors

    @property
    def year(self):
        return DAYS["year"] / DAYS[self.time_unit]

    def changed(self, values):
        known = {name: value for name, value in values.items() if name in self.parameters}
        return replace(self, parameters=self.parameters | known)

    def value(self, factors, choices=None):
        """A quantity's value, with the band as its last axis."""
        values = self.parameters | (choices or {})
        result = np.ones(len(self.bands) or 1)
        for factor in factors:
            value = np.asarray(values[factor.split()[-1]], float)
            result = result * (1 - value if factor.startswith("1 -") else value)
        return result


def force_text(model, force):
    season = f" * (1 + swing * cos(2 * pi * t / {model.year} + phase))" if force.is_seasonal else ""
    return f"{force.coefficient}{season} * mix({force.infectious} / ({' + '.join(force.over) or 'n'}))"


def flow_entry(model, flow):
    factors = [*flow.rate, *([flow.force] if flow.force else [])]
    if model.births_follow_people and flow.source is None and flow.target in model.people:
        factors += ["mu", " + ".join(model.people)]
    amount = {"rate": product(factors)} if flow.when is None else {"share": product(factors), **flow.when}
    costs = {"kind": flow.kind, "cost": flow.cost, "perceived_cost": flow.perceived}
    return {"from": flow.source, "to": flow.target} | amount | costs


def model_text(model):
    is_seasonal = any(force.is_seasonal for force in model.forces.values())
    keys = {
        "format": 1,
        "title": f"Seed {model.seed}: {', '.join(model.traits)}",
        "regime": model.regime,
        "time_unit": model.time_unit,
        "compartments": model.compartments,
        "infected": model.infected,
        "discount": "delta",
        "horizon": model.horizon if model.regime == "outbreak" else None,
        "period": model.year if is_seasonal and model.regime == "endemic" else None,
    }
    lines = [f"{key} = {toml(value)}" for key, value in keys.items() if value is not None]
    lines += ["flows = [", *(f"  {toml(flow_entry(model, flow))}," for flow in model.flows), "]"]
    lines += table("decisions", {name: {"max": each.high} for name, each in model.decisions.items()})
    lines += table("parameters", {name: v[-1] if isinstance(v, list) else v for name, v in model.parameters.items()})
    lines += table("definitions", {name: force_text(model, force) for name, force in model.forces.items()})
    lines += table("initial", {name: product(amount) for name, amount in model.initial.items()})
    lines += table("cost_per_time", model.cost_per_time)
    return "\n".join(lines) + "\n"


def study_text(model, tables):
    lines = ["format = 1", 'model = "model.toml"']
    by_band = {name: value for name, value in model.parameters.items() if isinstance(value, list)}
    lines += table("parameters", by_band | model.today)
    if model.ages:
        groups = {"names": model.bands, "ages": model.ages, "population": model.census, "contacts": model.contacts}
        lines += table("groups", groups | {"scale": None if model.is_scaled else False})
    for heading, entries in tables.items():
        lines += table(heading, entries)
    return "\n".join(lines) + "\n"


def write(model, folder):
    """Saves the files, and gives the one that each verb is to read."""
    folder.mkdir(parents=True, exist_ok=True)
    texts = {"model": model_text(model), "study": study_text(model, {})}
    texts |= {v: study_text(model, model.questions[v]) for v in ("run", "uncertainty") if v in model.questions}
    for name, text in texts.items():
        (folder / f"{name}.toml").write_text(text, "utf-8")
    return {verb: folder / f"{verb if verb in texts else 'study'}.toml" for verb in model.questions}
