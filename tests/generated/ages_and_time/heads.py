"""A model's equations in head counts by band, and their course over a horizon.

A state y holds the heads of each compartment in each band, and then each tally in each band. It moves by

    y' = (M(choices) + sum over forces k of force_k(population, t) F_k) y + births(population) e(choices),

and jumps by P(choices) y at a campaign. People move up at 1 / width, so ageing is part of M. In y[case, player],
player 0 is the population. The others are test populations, who make their own choices and infect nobody.
Choices are arrays [..., decision, band].
"""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from ..equations import Undecided

COST, PERCEIVED, PAID_DOSES, DOSES, INFECTIONS = range(TALLIES := 5)  # The first three are discounted.
TOLERANCE = 1e-9
SAME_TIME = 1e-9


class Heads:
    def __init__(self, model):
        self.model = model
        self.bands = len(model.bands) or 1
        self.n = len(model.compartments) * self.bands
        self.size = self.n + TALLIES * self.bands
        self.people, self.infected = self.places(model.people), self.places(model.infected)
        self.ill = np.intersect1d(self.people, self.infected)
        self.high = np.array([[each.high] * self.bands for each in model.decisions.values()], float)
        self.low = 0 * self.high
        self.discount = model.parameters["delta"]
        self.moving_up = np.append(1 / (np.diff(model.ages or [0]) * model.year), 0)
        self.weights, self.total, self.births = self.demography()
        self.mixing = np.tile(self.weights, (self.bands, 1))
        if model.contacts:
            self.mixing = np.array(model.contacts) / (radius(model.contacts) if model.is_scaled else 1)
        self.forced = {name: self.matrix([f for f in model.flows if f.force == name]) for name in model.forces}
        self.coefficients = {name: model.value([force.coefficient]) for name, force in model.forces.items()}
        self.mortality = model.value(["mu"])
        self.campaign = next((f.when for f in model.flows if f.when and "at_age" not in f.when), {})

    def demography(self):
        """Each band's share of a stationary population, the people in all, and their births in a unit of time."""
        model = self.model
        if not any(flow.source is None for flow in model.flows):
            return np.ones(1), model.parameters["n"], 0.0
        stay = 1 / (self.moving_up + model.value(["mu"]))
        lived = stay * np.cumprod(np.r_[1, (self.moving_up * stay)[:-1]])
        total = model.parameters["n"]
        if model.regime == "endemic" and not model.births_follow_people and total > 1:
            total = model.parameters["births"] * lived.sum()
        return lived / lived.sum(), total, total / lived.sum()

    def places(self, names):
        starts = [self.model.compartments.index(name) * self.bands for name in names]
        return (np.array(starts, int)[:, None] + np.arange(self.bands)).ravel()

    def tally(self, which):
        return self.n + which * self.bands + np.arange(self.bands)

    def amounts(self, y):
        """As a file reads them: [..., compartment, band], each as if its band were the whole population."""
        return y[..., : self.n].reshape(*y.shape[:-1], -1, self.bands) / self.weights

    def state(self, amounts):
        return np.r_[(amounts * self.weights).ravel(), np.zeros(self.size - self.n)]

    def effect(self, flow):
        """What one passage in each band does to a state."""
        effect, bands = np.zeros((self.size, self.bands)), np.arange(self.bands)
        for name, sign in ((flow.source, -1), (flow.target, 1)):
            if name:
                effect[self.places([name]), bands] += sign
        is_counted = flow.kind == "infection" and flow.target in self.model.people
        for which, cost in ((COST, flow.cost), (PERCEIVED, flow.perceived or flow.cost)):
            effect[self.tally(which), bands] = self.model.value([cost]) if cost else 0
        for which, counts in (
            (DOSES, flow.kind == "dose"),
            (PAID_DOSES, flow.kind == "dose"),
            (INFECTIONS, is_counted),
        ):
            effect[self.tally(which), bands] = counts
        return effect

    def drawn_from(self, flow):
        """Those in each band whom a flow's rate or share applies to, as rows over (heads, births, 1)."""
        rows, bands = np.zeros((self.bands, self.n + 2)), np.arange(self.bands)
        if flow.source is None and flow.target in self.model.vectors:
            rows[:, -1] = self.weights
        elif flow.source is None:
            rows[0, -2] = 1
        elif flow.when and "at_age" in flow.when:
            for band in map(self.model.ages.index, np.atleast_1d(flow.when["at_age"])):
                if band:
                    rows[band, self.places([flow.source])[band - 1]] = self.moving_up[band - 1]
                else:
                    rows[0, -2] = flow.source == "S"
        else:
            rows[bands, self.places([flow.source])] = 1
        return rows

    def matrix(self, flows, choices=None):
        """[..., state, (heads, births, 1)]"""
        choices = self.low if choices is None else choices
        named = dict(zip(self.model.decisions, np.moveaxis(choices, -2, 0)))
        fixed, chosen = np.zeros((self.size, self.n + 2)), np.zeros((*choices.shape[:-2], 1, 1))
        for flow in flows:
            rate = self.model.value([factor for factor in flow.rate if factor != "births"], named)
            part = (self.effect(flow) * rate[..., None, :]) @ self.drawn_from(flow)
            fixed, chosen = (fixed + part, chosen) if part.ndim == 2 else (fixed, chosen + part)
        return fixed + chosen

    def rates(self, choices):
        """Everything continuous but infection."""
        model = self.model
        flows = [f for f in model.flows if not f.force and (f.when is None or "at_age" in f.when)]
        matrix = self.matrix(flows, choices)
        for name in model.people + model.men:
            here = self.places([name])
            matrix[..., here, here] -= self.moving_up
            matrix[..., here[1:], here[:-1]] += self.moving_up[:-1]
        for name, cost in model.cost_per_time.items():
            for which in (COST, PERCEIVED):
                matrix[..., self.tally(which), self.places([name])] += model.value([cost])
        return matrix

    def pulse(self, choices, when):
        """The jump of the shares of one timing, [..., state, heads]."""
        return self.matrix([flow for flow in self.model.flows if flow.when == when], choices)[..., : self.n]

    def forces(self, y, time=0.0):
        model, found = self.model, {}
        amounts = dict(zip(model.compartments, np.moveaxis(self.amounts(y), -2, 0)))
        for name, force in model.forces.items():
            divisor = sum(amounts[each] for each in force.over) if force.over else model.parameters["n"]
            found[name] = self.coefficients[name] * ((amounts[force.infectious] / divisor) @ self.mixing.T)
            if force.is_seasonal:
                angle = 2 * np.pi * time / model.year + model.parameters["phase"]
                found[name] *= 1 + model.parameters["swing"] * np.cos(angle)
        return found

    def born(self, y):
        if not self.model.births_follow_people:
            return np.full(y.shape[:-1], self.births)
        alive = y[..., self.people].reshape(*y.shape[:-1], -1, self.bands).sum(-2)
        held = self.total / alive.sum(-1) if self.model.regime == "endemic" else 1
        return alive @ self.mortality * held

    def infections(self, y, forces):
        """The part of the slope that is due to `forces`."""
        by_band = y[..., : self.n].reshape(*y.shape[:-1], -1, self.bands)
        return sum(
            (by_band * force[..., None, :]).reshape(*y.shape[:-1], -1) @ self.forced[name][:, : self.n].T
            for name, force in forces.items()
        )

    def slope(self, time, y, rates, weakening=1.0):
        """Of y[case, player]. Every force is divided by `weakening`."""
        forces = {name: force / weakening for name, force in self.forces(y[:, :1], time).items()}
        slope = (rates[..., : self.n] @ y[..., : self.n, None])[..., 0] + self.infections(y, forces)
        slope += rates[..., -2] * self.born(y[:, :1])[..., None] + rates[..., -1]
        return self.discounted(slope, time)

    def discounted(self, change, time):
        change[..., self.n : self.n + DOSES * self.bands] *= np.exp(-self.discount * time)
        return change

    def campaign_times(self, end, is_under_way=False):
        first, gap = self.campaign.get("at", 0), self.campaign.get("every")
        if gap:
            times = np.arange(first % gap if is_under_way else first, end, gap)
        else:
            times = np.atleast_1d(first if self.campaign and not is_under_way else [])
        return [time for time in times if time < end * (1 - SAME_TIME)]

    def jumped(self, y, choices, when, time=0.0):
        return y + self.discounted((self.pulse(choices, when) @ y[..., : self.n, None])[..., 0], time)

    def course(self, start, choices, times, is_under_way=False, weakening=1.0, faintest=1e-22):
        """y[time, case, player] at rising `times` above 0, each before any campaign of that moment."""
        shape, rates, end = (*choices.shape[:2], self.size), self.rates(choices), times[-1]
        y = self.jumped(np.broadcast_to(start, shape), choices, {})
        floor = np.full(shape, 1e-3 * TOLERANCE * self.total)
        # Infection can return from a deep trough, so it needs relative accuracy far down.
        floor[:, 0, self.infected] = faintest * self.total
        campaigns, times, path = self.campaign_times(end, is_under_way), np.asarray(times), []
        for begin, stop in pairwise(sorted({0.0, *campaigns, end})):
            y = self.jumped(y, choices, self.campaign, begin) if begin in campaigns else y
            wanted = times[(times > begin) & (times <= stop)]
            run = solve_ivp(
                lambda time, flat: self.slope(time, flat.reshape(shape), rates, weakening).ravel(),
                (begin, stop),
                y.ravel(),
                "DOP853",
                np.union1d(wanted, [stop]),
                rtol=TOLERANCE,
                atol=floor.ravel(),
                first_step=1e-4 * (stop - begin),
            )
            if not run.success:
                raise Undecided(run.message)
            states = run.y.T.reshape(-1, *shape)
            y, path = states[-1], [*path, *states[: len(wanted)]]
        return np.array(path)

    def tallies(self, y):
        """[..., tally, band]"""
        return y[..., self.n :].reshape(*y.shape[:-1], TALLIES, self.bands)


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max(-1)
