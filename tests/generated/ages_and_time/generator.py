"""Draws a model with ages, time or both, and the questions to ask of it, from a seed."""

import math

import numpy as np

from ..generator import Streams, rounded
from .description import Decision, Flow, Force, Model
from .reference import Reference

FIRST_SEED = 10_000


def generate(seed):
    return Draw(seed).model


class Draw(Streams):
    def __init__(self, seed):
        self.seed = seed
        regime = self.pick("regime", endemic=7, outbreak=3)
        model = self.model = Model(seed, regime, self.pick("unit", year=3, day=2))
        self.endemic = regime == "endemic"
        kind = self.pick("kind", ages=5.5, time=2.5, both=2)
        self.route = self.pick("route", direct=6, vector=1.5, sexes=1.5)
        model.traits += [regime, f"{model.time_unit}s", self.route]
        self.campaign = kind != "ages" and self.pick("campaign", no=3, at=2, every=3, at_and_every=2)
        self.campaign = self.campaign != "no" and self.campaign
        self.is_seasonal = kind != "ages" and self.has("seasonal", 0.35 if self.campaign else 1)
        self.is_aged = kind != "time"
        self.has_births = self.endemic or self.is_aged
        self.illness = self.spread("illness", *((12, 150) if self.has_births else (3, 20))) * model.year / 365
        self.r0 = self.spread("r0", 0.9, 10 if self.endemic else 4)
        model.parameters |= {"none": 0.0, "n": self.spread("n", 1e4, 1e8) if self.has("heads", 0.3) else 1.0}
        self.draw_vaccination()
        self.draw_bands()
        self.draw_disease()
        self.draw_route()
        self.draw_costs()
        self.draw_demography()
        self.draw_start()
        self.draw_horizon()
        self.calibrate()
        self.draw_questions()

    def yearly(self, name, low, high):
        return self.parameter(name, low, high, 1 / self.model.year)

    def vary_by_band(self, name, factor):
        if self.is_aged and self.has(f"{name}-by-band", 0.4):
            value = self.model.parameters[name]
            self.model.parameters[name] = [
                rounded(value * self.spread(name + band, 1 / factor, factor)) for band in self.model.bands
            ]

    def draw_vaccination(self):
        """Which doses there are; their flows wait for the bands."""
        aged, endemic = self.is_aged, self.endemic
        routine = self.pick(
            "routine",
            entry=2 * endemic,
            age=3 * aged,
            ages=2 * aged,
            rate=2,
            start=4 * (not endemic),
        )
        self.routine = routine if not self.campaign or self.chance("routine too", 0.2) else None
        if self.routine == "start" and self.campaign == "every":
            self.routine = None  # Two timings would fall at time 0, in no set order.
        self.model.traits += [f"dose-{each}" for each in (self.routine, self.campaign) if each]

    def draw_bands(self):
        if not self.is_aged:
            return
        model, stream = self.model, self.stream("ages")
        is_by_band = self.campaign or self.routine in ("rate", "start")
        is_steady = self.endemic and not (self.campaign or self.is_seasonal)
        count = stream.randint(2, 3 if is_by_band and not is_steady else 8)
        model.ages = [0, *sorted(stream.sample([0.5, 1, 2, 5, 6, 12, 15, 18, 25, 40, 50, 65], count - 1))]
        model.traits.append(f"{count}-bands")
        if self.has("census", 0.3):
            model.census = [round(self.spread(f"census {band}", 5e4, 2e6)) for band in model.bands]
        if self.has("contacts", 0.6):
            meetings = np.array([[self.spread(f"meet {i} {j}", 0.2, 3) for j in range(count)] for i in range(count)])
            meetings = meetings + meetings.T + np.eye(count) * self.spread("assortative", 0.5, 20)
            widths = np.diff([*model.ages, 85])
            model.contacts = [[rounded(value) for value in row] for row in meetings * widths / 85]
            model.is_scaled = not self.has("unscaled", 0.3)

    def infect(self, source, *rate):
        first = self.model.infected[0]
        self.model.flows.append(Flow(source, first, rate, "on_people", kind="infection", cost="cost_infection"))

    def draw_disease(self):
        model, flows = self.model, self.model.flows
        model.parameters["gamma"] = rounded(1 / self.illness)
        model.infected = ["I"]
        if self.has("latent", 0.35):
            model.infected.insert(0, "E")
            flows.append(Flow("E", "I", (self.parameter("onset", 0.7, 3, 1 / self.illness),)))
        model.people = ["S", *model.infected, "R", "V"]
        self.infect("S")
        flows.append(Flow("I", "R", ("gamma",)))
        if self.has("waning-immunity", 0.35):
            flows.append(Flow("R", "S", (self.yearly("loss", 0.03, 1),)))
        if self.has("waning-vaccine", 0.3):
            flows.append(Flow("V", "S", (self.yearly("wane", 0.01, 0.3),)))
        # The reference follows only one endemic state, so these stay apart: together they give a backward bifurcation.
        if self.route != "vector" and self.has("deaths", 0.3):
            flows.append(Flow("I", None, (self.parameter("alpha", 0.002, 0.1, 1 / self.illness),)))
        elif "loss" not in model.parameters and self.has("leaky", 0.3):
            self.infect("V", self.parameter("leak", 0.01, 0.2))

    def draw_route(self):
        model, flows = self.model, self.model.flows
        over = tuple(model.people) if self.has("over-N", 0.5) else ()
        model.forces["on_people"] = Force("beta", "I", over, self.is_seasonal)
        if self.is_seasonal:
            self.parameter("swing", 0.03, 0.4)
            self.parameter("phase", 0.1, 6)
        if self.route == "direct":
            return
        model.forces["on_others"] = Force("beta_back", "I", over)
        if self.route == "sexes":
            model.men = others = ["Sm", "Im", "Rm"]
            flows.append(Flow("Im", "Rm", (self.parameter("gamma_m", 0.7, 2, 1 / self.illness),)))
            if "loss" in model.parameters:
                flows.append(Flow("Rm", "Sm", ("loss",)))
        else:
            model.vectors = others = ["Sv", "Iv"]
            death = self.parameter("mu_v", 1, 3, 1 / self.illness)
            flows.append(Flow(None, "Sv", (death, self.parameter("density", 1, 10), "n")))
            flows += [Flow(name, None, (death,)) for name in others]
        flows.append(Flow(others[0], others[1], (), "on_others", kind="infection"))
        model.infected.append(others[1])
        model.forces["on_people"] = Force("beta", others[1], over if model.vectors else (), self.is_seasonal)

    def draw_costs(self):
        model = self.model
        unit = self.spread("money", 10, 1e5) if self.has("money", 0.3) else 1.0
        model.parameters |= {"cost_infection": unit, "delta": 0.0}
        self.parameter("cost_vaccine", 0.02, 0.7, unit)
        if self.has("perceived", 0.2):
            self.parameter("feared", 0.5, 3, model.parameters["cost_vaccine"])
        self.vary_by_band("cost_infection", 5)
        if self.has("cost-per-time", 0.25):
            model.cost_per_time["I"] = self.parameter("cost_ill", 0.1, 2, unit / self.illness)
        if self.has("discount", 0.35):
            self.yearly("delta", 0.01, 0.06)

    def vaccinate(self, source, rate, when=None):
        model = self.model
        costs = {
            "kind": "dose",
            "cost": "cost_vaccine",
            "perceived": "feared" if "feared" in model.parameters else None,
        }
        take = ("take",) if "take" in model.parameters else ()
        model.flows.append(Flow(source, "V", (*rate, *take), when=when, **costs))
        if take:
            model.flows.append(Flow(source, "S", (*rate, "1 - take"), when=when, **costs))
        if source and "doses-to-immune" in model.traits:
            model.flows.append(Flow("R", "R", rate, when=when, **costs))

    def draw_demography(self):
        model = self.model
        self.yearly("mu", *((0.03, 0.08) if self.route == "sexes" else (0.012, 0.04)))
        if self.is_aged and self.has("life-table", 0.6):
            rising = [0.0004 + 0.0001 * math.exp(0.08 * age) + 0.004 * (age == 0) for age in model.ages[:-1]]
            model.parameters["mu"] = [rounded(each / model.year) for each in (*rising, 1 / (82 - model.ages[-1]))]
        if self.has("all-or-nothing", 0.3):
            self.parameter("take", 0.8, 0.98)
        self.has("doses-to-immune", 0.25)
        model.births_follow_people = self.is_aged and self.route != "sexes" and self.has("births-mu-N", 0.3)
        births = () if model.births_follow_people else ("births",)
        self.draw_routine(births)
        if not self.has_births:
            return
        model.flows.append(Flow(None, "S", (*births, *(["1 - p"] if self.routine == "entry" else []))))
        model.flows += [Flow(None, "Sm", births)] if model.men else []
        model.flows += [Flow(name, None, ("mu",)) for name in model.people + model.men]
        # With ages, births need not match deaths: the bands are sized by them.
        model.parameters["births"] = model.parameters["n"] * np.max(model.parameters["mu"])
        if self.is_aged:
            self.parameter("births", 0.011, 0.016, model.parameters["n"] / model.year)

    def draw_routine(self, births):
        model = self.model
        if self.routine == "entry":
            self.vaccinate(None, (*births, "p"))
        elif self.routine == "age":
            self.vaccinate("S", ("p",), {"at_age": self.stream("age").choice(model.ages[1:3])})
        elif self.routine == "ages":
            self.vaccinate("S", ("p",), {"at_age": sorted(self.stream("age").sample(model.ages[:4], 2))})
        elif self.routine:
            self.vaccinate("S", ("p",), {} if self.routine == "start" else None)
        if self.routine:
            most = self.spread("most", 0.1, 1) / model.year if self.endemic else 0.1 / self.illness
            is_by_band = self.is_aged and self.routine in ("rate", "start")
            model.decisions["p"] = Decision(rounded(most) if self.routine == "rate" else 1.0, is_by_band)

    def draw_start(self):
        model = self.model
        if self.endemic and not model.births_follow_people and self.has("no-initial", 0.5):
            return
        self.parameter("seed", 1e-5, 5e-3)
        model.initial = {"S": ("n", "1 - seed"), "I": ("n", "seed")}
        if self.has("some-immune", 0.4):
            self.parameter("immune", 0.05, 0.4)
            self.vary_by_band("immune", 2)
            model.initial |= {"S": ("n", "1 - seed", "1 - immune"), "R": ("n", "1 - seed", "immune")}
        model.initial |= {"Sm": ("n",)} if model.men else {"Sv": ("density", "n")} if model.vectors else {}

    def draw_horizon(self):
        model = self.model
        span = rounded(self.illness * self.spread("span", 15, 40))
        gap = self.stream("gap").choice([0.5, 1, 2, 3]) * model.year if self.endemic else rounded(span * 0.27)
        repeats = self.campaign in ("every", "at_and_every")
        if self.endemic and (repeats or self.is_seasonal):
            model.period = max(gap * repeats, model.year * self.is_seasonal)
        if not self.endemic or self.campaign == "at" or self.has("over", 0.5 if model.period else 0.2):
            model.horizon = gap * max(2, round(span / gap)) if repeats and self.chance("whole gaps", 0.4) else span
        if not self.campaign:
            return
        first = rounded(min(gap, span / 2) * self.spread("first", 0.1, 1.5))
        when = {"at": first} if self.campaign != "every" else {}
        if self.campaign == "at" and self.has("two-campaigns", 0.4):
            when = {"at": [first, rounded(first + span / 5)]}
        self.vaccinate("S", ("c",), when | ({"every": gap} if repeats else {}))
        model.decisions["c"] = Decision(rounded(self.stream("reach").choice([0.8, 0.95, 1])), self.is_aged)

    def calibrate(self):
        """R is proportional to the two transmission rates together."""
        model = self.model
        model.parameters |= {"beta": 1.0, "beta_back": 1.0}
        self.vary_by_band("beta", 1.6)
        reference = Reference(model)
        factor = self.r0 / reference.r(reference.low)
        beta = np.array(model.parameters["beta"]) * factor
        model.parameters["beta"] = [rounded(value) for value in beta] if beta.ndim else rounded(beta)
        model.parameters["beta_back"] = rounded(factor)

    def coverage(self, name, most):
        def one(key, decision, band=""):
            return rounded(decision.high * self.stream(name + key + band).uniform(0, most))

        return {
            key: [one(key, each, band) for band in self.model.bands] if each.is_by_band else one(key, each)
            for key, each in self.model.decisions.items()
        }

    def draw_questions(self):
        model = self.model
        is_over = self.endemic and model.horizon
        if is_over and len(model.decisions) == 1 and self.has("covered-today", 0.6):
            model.today = self.coverage("today", 0.3)
        questions = model.questions = {"check": {}}
        if self.endemic:
            # Over a horizon, it is asked for the state that `compare` starts from.
            questions["steady"] = {} if is_over else {"set": self.coverage("steady", 0.5)}
        questions["compare"] = {"over": model.horizon} if is_over else {}
        until = model.horizon or rounded(self.illness * self.spread("length", 10, 40))
        questions["simulate"] = {"set": self.coverage("simulate", 0.6), "until": until}
        if not (self.endemic and self.campaign == "at"):
            counts_itself = model.census or ("heads" in model.traits and self.chance("own count", 0.5))
            questions["stock"] = {} if counts_itself else {"population": 10_000_000}
        is_single = len(model.decisions) == 1 and not next(iter(model.decisions.values())).is_by_band
        if not is_single or (model.period and not is_over):
            return
        horizon = {"compare": {"over": model.horizon}} if is_over else {}
        name = self.stream("varied").choice(["cost_vaccine", "gamma", *(["mu"] if self.is_aged else [])])
        name = "cost_vaccine" if model.period or isinstance(model.parameters[name], list) else name
        ends = [rounded(model.parameters[name] * factor) for factor in (0.8, 1.3)]
        if self.chance("run", 0.25):
            questions["run"] = horizon | {"sweep": {name: ends}}
        elif not is_over and self.chance("uncertainty", 0.25):
            questions["uncertainty"] = {
                "uncertainty": {"draws": 3, "seed": self.seed, "sobol": 0},
                "uncertainty.parameters": {name: {"uniform": ends}},
            }
