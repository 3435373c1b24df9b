"""Draws an ordinary model, and the questions to ask of it, from a seed."""

import math
import random

import numpy as np

from .description import DAYS, Decision, Flow, Force, Model, Population
from .reference import reference_for


def generate(seed):
    return Draw(seed).model


def rounded(value):
    return float(f"{value:.4g}")


class Streams:
    """Random draws for a `model`, from its `seed`."""

    def stream(self, name):
        """Each trait has its own stream, so that adding one leaves a seed's others as they were."""
        return random.Random(f"{self.seed} {name}")

    def chance(self, name, chance):
        return self.stream(name).random() < chance

    def has(self, trait, chance):
        found = self.chance(trait, chance)
        if found:
            self.model.traits.append(trait)
        return found

    def pick(self, name, **weights):
        return self.stream(name).choices(list(weights), list(weights.values()))[0]

    def spread(self, name, low, high):
        return rounded(math.exp(self.stream(name).uniform(math.log(low), math.log(high))))

    def parameter(self, name, low, high, unit=1.0):
        self.model.parameters[name] = rounded(self.spread(name, low, high) * unit)
        return name


class Draw(Streams):
    def __init__(self, seed):
        self.seed = seed
        self.grouped = seed % 12 == 5
        self.two_decisions = seed % 24 == 11 or seed % 120 == 5
        regime = "endemic" if self.chance("endemic", 0.6) else "outbreak"
        self.model = Model(seed, regime, self.pick("unit", day=4, week=1, year=4))
        self.model.traits += [regime, f"{self.model.time_unit}s"]
        self.endemic = regime == "endemic"
        self.day = DAYS[self.model.time_unit]  # turns a rate a day into the model's unit
        self.route = self.pick("route", direct=6, vector=1.5, reservoir=1, sexes=1.5)
        self.births = self.pick("births", constant=6, replace=2, none=1.5) if self.endemic else "none"
        if self.route == "sexes" and self.births == "replace":
            self.births = "constant"
        self.closed = self.endemic and self.births == "none"
        self.model.traits += [self.route, f"births-{self.births}"]
        self.r0 = self.spread("r0", 0.7, 18)
        self.draw_groups()
        self.draw_scale()
        self.draw_disease()
        self.draw_vaccine()
        self.draw_demography()
        self.draw_route()
        self.draw_costs()
        self.draw_start()
        self.calibrate()
        self.draw_questions()

    def vary_by_group(self, name):
        if self.grouped and self.has(f"{name}-by-group", 0.5):
            value = self.model.parameters[name]
            self.model.parameters[name] = [rounded(value * self.spread(name + g, 0.6, 1.6)) for g in self.model.groups]

    def draw_groups(self):
        if not self.grouped:
            return
        count = 2 if self.two_decisions else self.stream("groups").choice([2, 2, 2, 3, 3, 3, 4, 4, 6])
        sizes = [round(self.spread(f"size {i}", 2e4, 1e6)) for i in range(count)]
        meetings = np.array([[self.spread(f"meet {i} {j}", 0.2, 3) for j in range(count)] for i in range(count)])
        meetings = meetings + meetings.T + np.eye(count) * self.spread("assortative", 0.5, 20)
        self.model.sizes = sizes
        self.model.contacts = [[rounded(value) for value in row] for row in meetings * sizes / sum(sizes)]
        self.model.traits.append(f"{count}-groups")

    def draw_scale(self):
        scale = self.pick("scale", shares=6, heads=3, uneven=1.5 if self.births == "constant" else 0)
        self.model.traits.append(scale)
        self.n = () if scale == "shares" else (self.parameter("n", *((1e3, 1e8) if scale == "heads" else (0.5, 3))),)
        if scale == "heads":
            self.vary_by_group("n")

    def draw_disease(self):
        self.period = self.spread("period", *((60, 700) if self.route == "sexes" else (2, 20))) / self.day
        pace = 1 / self.period
        stages = ["I"]
        self.flows, self.weights = [], {"I": ()}
        if self.has("latent", 0.4):
            stages.insert(0, "E")
            self.flows.append(Flow("E", "I", (self.parameter("onset", 0.5, 4, pace),)))
        self.model.parameters["gamma"] = rounded(pace)
        if self.has("stages", 0.25):
            stages.append("I2")
            self.flows.append(Flow("I", "I2", (self.parameter("progress", 1, 3, pace),)))
            self.weights["I2"] = (self.parameter("late", 0.2, 1.5),)
        self.immunity = self.pick(
            "immunity", lifelong=0 if self.closed else 6, waning=2 if self.endemic else 0.7, no=1.5 * self.endemic
        )
        self.model.traits.append(f"{self.immunity}-immunity")
        recovered = "S" if self.immunity == "no" else "R"
        last = stages[-1]
        if self.has("carriers", 0.2):
            stages.append("C")
            self.flows.append(Flow(last, "C", ("gamma", self.parameter("carried", 0.02, 0.3))))
            self.flows.append(Flow(last, recovered, ("gamma", "1 - carried")))
            self.flows.append(Flow("C", recovered, (self.parameter("clearance", 0.03, 0.3, pace),)))
            self.weights["C"] = (self.parameter("carrier", 0.05, 0.5),)
        else:
            self.flows.append(Flow(last, recovered, ("gamma",)))
        if self.immunity == "waning":
            self.flows.append(Flow("R", "S", (self.parameter("loss", 0.03, 1, self.day / 365),)))
        self.deaths = not self.closed and self.has("deaths", 0.3)
        if self.deaths:
            self.flows.append(Flow("I", None, (self.parameter("alpha", 0.002, 0.3, pace),)))
        self.infected = stages
        self.compartments = ["S", *stages, *(["R"] if recovered == "R" else [])]
        self.infect("S", ())

    def infect(self, source, rate):
        self.flows.append(Flow(source, self.infected[0], rate, forced=True, kind="infection", cost="cost_infection"))

    def draw_vaccine(self):
        model = self.model
        # The reference follows only one endemic state of a grouped model, so those get no backward bifurcation.
        may_leak = not (self.grouped and self.endemic) or (self.immunity == "lifelong" and not self.deaths)
        self.compartments.append("V")
        self.first = "V"
        if may_leak and self.has("leaky", 0.35):
            self.infect("V", (self.parameter("leak", 0.01, 0.4),))
        if may_leak and (self.endemic or not (self.grouped or self.two_decisions)) and self.has("two-dose", 0.15):
            self.first = "V1"
            self.compartments.append("V1")
            self.infect("V1", (self.parameter("first_leak", 0.4, 0.7),))
            self.flows.append(self.dose("V1", "V", (self.parameter("second", 1, 12, self.day / 365),)))
        if self.has("waning-vaccine", 1 if self.closed else 0.3 if self.endemic else 0.1):
            self.flows.append(Flow("V", "S", (self.parameter("wane", 0.01, 0.5, self.day / 365),)))
        self.take = (self.parameter("take", 0.7, 0.98),) if self.has("all-or-nothing", 0.3) else ()
        if self.births != "none":
            self.parameter("mu", *((0.03, 0.1) if self.route == "sexes" else (0.011, 0.03)), self.day / 365)

        by_rate = self.closed or self.chance("by rate", 0.35 if self.endemic else 0.2)
        if not self.closed and (self.two_decisions or not by_rate):
            narrow = self.has("narrow-range", 0.1)
            model.decisions["p"] = Decision(0.1 if narrow else 0.0, 0.95 if narrow else 1.0, True)
            model.traits.append("share")
            if not self.endemic:
                self.vaccinate("S", ("p",), share=True)
        if by_rate or self.two_decisions:
            turnover = model.parameters.get("mu", 0) + model.parameters.get("wane", 0)
            enough = turnover * self.r0 if self.endemic else 0.04 / self.period
            model.decisions["psi"] = Decision(0.0, rounded(enough * self.spread("most", 0.5, 5)), False)
            model.traits.append("rate")
            self.vaccinate("S", ("psi",))
            if "R" in self.compartments and self.has("doses-to-immune", 0.2):
                self.flows.append(self.dose("R", "R", ("psi",)))
        if self.closed and self.two_decisions:
            model.decisions["boost"] = Decision(0.0, model.decisions["psi"].high, False)
            self.compartments.append("B")
            self.flows += [self.dose("V", "B", ("boost",)), Flow("B", "V", ("wane",))]
        if self.two_decisions:
            model.traits.append("2-decisions")

    def dose(self, source, target, rate, share=False):
        perceived = "feared" if self.chance("perceived", 0.2) else None
        return Flow(source, target, rate, share=share, kind="dose", cost="cost_vaccine", perceived=perceived)

    def vaccinate(self, source, rate, share=False):
        self.flows.append(self.dose(source, self.first, rate + self.take, share))
        if self.take:
            self.flows.append(self.dose(source, "S", (*rate, "1 - take"), share))

    def draw_demography(self):
        if self.births == "none":
            return
        births = ("mu", *self.n) if self.births == "constant" else ()
        if "p" in self.model.decisions:
            self.vaccinate(None, (*births, "p"))
            births = (*births, "1 - p")
        self.flows.append(Flow(None, "S", births))
        self.flows += [Flow(name, None, ("mu",)) for name in self.compartments]

    def force(self, weights, among, mixed=False):
        if self.chance("divides", 0.75 if self.deaths else 0.4):
            return Force(("beta",), weights, over=tuple(among), mixed=mixed)
        return Force(("beta",), weights, plus=self.n or None, mixed=mixed)

    def draw_route(self):
        """The population that passes infection back to the people, if they do not infect each other."""
        mixed = self.grouped or self.chance("mix", 0.3)
        force, others = self.force(self.weights, self.compartments, mixed), []
        if self.route == "vector":
            others = [self.vectors()]
            force = self.force({"Iv": ()}, self.compartments, mixed)
        elif self.route == "sexes":
            others = [self.men()]
            force = self.force({"Im": ()}, others[0].compartments, mixed)
        elif self.route == "reservoir":
            decay = self.parameter("decay", 0.03, 0.5, self.day)
            flows = [Flow(None, "W", (), forced=True), Flow("W", None, (decay,))]
            others = [
                Population("water", ["W"], ["W"], flows, Force((self.parameter("shed", 0.1, 1e4),), self.weights))
            ]
            self.parameter("half", 0.02, 2, self.model.parameters["shed"] / self.model.parameters["decay"])
            saturates = ("W",) if self.has("saturating", 0.5) else ()
            force = Force(("beta",), {"W": ()}, over=saturates, plus=("half", *self.n), mixed=mixed)
        if "S" in force.over or "Sm" in force.over:
            self.model.traits.append("over-N")
        if self.has("imports", 0.12):
            force.imports = self.parameter("imported", 1e-9, 1e-6, self.day)
        people = Population("people", self.compartments, self.infected, self.flows, force, True, self.births)
        self.model.populations = [people, *others]

    def vectors(self):
        infected = ["Ev", "Iv"] if self.has("latent-vectors", 0.3) else ["Iv"]
        death = self.parameter("mu_v", 0.05, 0.2, self.day)
        flows = [
            Flow(None, "Sv", (death, self.parameter("density", 1, 10), *self.n)),
            Flow("Sv", infected[0], (), forced=True, kind="infection"),
            *(Flow(name, None, (death,)) for name in ["Sv", *infected]),
        ]
        if "Ev" in infected:
            flows.append(Flow("Ev", "Iv", (self.parameter("ripen", 0.07, 0.2, self.day),)))
        return Population("vectors", ["Sv", *infected], infected, flows, self.force(self.weights, self.compartments))

    def men(self):
        counted = self.has("men-counted", 0.4)
        names = ["Sm", "Im", *(["Rm"] if self.immunity == "lifelong" else [])]
        flows = [
            Flow("Sm", "Im", (), forced=True, kind="infection", cost="cost_infection" if counted else None),
            Flow("Im", "Rm" if "Rm" in names else "Sm", (self.parameter("gamma_m", 0.7, 2, 1 / self.period),)),
        ]
        if self.births == "constant":
            flows += [Flow(None, "Sm", ("mu", *self.n)), *(Flow(name, None, ("mu",)) for name in names)]
        return Population(
            "men", names, ["Im"], flows, self.force(self.weights, self.compartments), counted, self.births
        )

    def draw_costs(self):
        model = self.model
        unit = self.spread("money", 10, 1e5) if self.has("money", 0.3) else 1.0
        model.parameters["cost_infection"] = unit
        self.parameter("cost_vaccine", 0.01, 0.9, unit)
        if self.has("perceived", 0.2):
            self.parameter("feared", 0.5, 4, model.parameters["cost_vaccine"])
        self.vary_by_group("cost_infection")
        if self.has("cost-per-time", 0.25):
            model.cost_per_time["I"] = self.parameter("cost_ill", 0.1, 2, unit / self.period)
        if not self.closed and self.has("discount", 0.2):
            self.parameter("discount_value", 0.01, 0.06, self.day / 365)
        self.settles = not {"imports", "waning-immunity", "waning-vaccine", "rate", "two-dose"} & set(model.traits)
        if not self.endemic and self.has("horizon", 0.25 if self.settles else 1):
            self.parameter("horizon_value", 15, 80, self.period)

    def draw_start(self):
        model = self.model
        model.order = [name for population in model.populations for name in population.compartments]
        if self.has("shuffled", 0.5):
            self.stream("order").shuffle(model.order)
            self.stream("flow order").shuffle(self.flows)
        model.names_people = self.has("names-people", 0.3)
        if self.births == "constant" and self.has("no-initial", 0.5):
            return
        size = self.n
        if self.births == "constant" and self.has("starts-small", 0.2):
            size = (*size, self.parameter("start", 0.5, 0.9))
        seed = self.parameter("seed", 1e-6, 5e-3)
        model.initial = {"S": (*size, "1 - seed"), "I": (*size, seed)}
        if not self.endemic and self.has("some-immune", 0.2):
            model.initial["R"] = (*model.initial["S"], self.parameter("immune", 0.05, 0.4))
            model.initial["S"] += ("1 - immune",)
        if self.route == "vector":
            model.initial["Sv"] = ("density", *self.n)
        if self.route == "sexes":
            model.initial["Sm"] = size

    def calibrate(self):
        """R is proportional to beta on every route."""
        self.model.parameters["beta"] = 1.0
        self.vary_by_group("beta")
        reference = reference_for(self.model)
        beta = np.array(self.model.parameters["beta"]) * self.r0 / reference.r(reference.low)
        self.model.parameters["beta"] = [rounded(value) for value in beta] if beta.ndim else rounded(beta)

    def coverage(self, name, most=1.0):
        return {
            key: rounded(each.low + (each.high - each.low) * self.stream(name + key).uniform(0, most))
            for key, each in self.model.decisions.items()
        }

    def draw_questions(self):
        model = self.model
        questions = model.questions = {"check": {}, "compare": {}}
        questions["steady"] = {"set": self.coverage("steady")} if self.chance("steady set", 0.7) else {}
        questions["simulate"] = self.simulation()
        own_count = "heads" in model.traits and self.chance("own count", 0.5)
        questions["stock"] = {} if self.grouped or own_count else {"population": 10_000_000}
        if self.grouped and not self.endemic and list(model.decisions) == ["p"]:
            questions["allocate"] = {"doses": round(sum(model.sizes) * self.spread("doses", 0.12, 0.5))}
        if self.chance("write", 0.02):
            questions["write"] = {}
        price = model.parameters["cost_vaccine"]
        several = self.grouped or self.two_decisions
        if self.chance("uncertainty", 0.02 if several else 0.05):
            questions["uncertainty"] = {
                "uncertainty": {"draws": 4, "seed": self.seed, "sobol": 0},
                "uncertainty.parameters": {"cost_vaccine": {"uniform": [price / 2, price * 2]}},
            }
        if self.chance("run", 0.02 if several else 0.05):
            questions["run"] = {"sweep": {"cost_vaccine": [price / 2, price * 1.5]}}
            if reference_for(model).herd_immunity_in_reach() and self.r0 > 1.05 and not self.grouped:
                supplier = {"name": "only", "price": 2, "order_cost": 50}
                questions["run"]["stock"] = questions["stock"] or {"buffer": 0}
                questions["run"]["procurement"] = {"campaign": {"start": 1, "periods": 3}, "suppliers": [supplier]}
        if not self.endemic and list(model.decisions) == ["psi"] and self.chance("schedule", 0.2):
            questions["schedule"] = {}

    def simulation(self):
        model = self.model
        question = {"set": self.coverage("simulate", 0.6)}
        if self.endemic or self.chance("until", 0.5):
            question["until"] = rounded(self.period * self.spread("length", 10, 60))
            if "horizon_value" in model.parameters:
                question["until"] = min(question["until"], model.parameters["horizon_value"])
        if "until" in question and self.chance("changes", 0.4):
            name = self.stream("changed").choice([*model.decisions, "gamma"])
            if name == "gamma":
                value = rounded(model.parameters[name] * 1.5)
            else:
                value = rounded((question["set"][name] + model.decisions[name].high) / 2)
            question["changes"] = [
                {"at": rounded(question["until"] * self.spread("at", 0.05, 0.6)), "set": {name: value}}
            ]
        return question
