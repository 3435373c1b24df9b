"""Holds each answer about a model with ages or time against the reference in head counts."""

import numpy as np

from .. import fitting
from ..comparison import CLOSE, EXACT, PLACE, REGRET, Notes, shown
from ..equations import Undecided
from .heads import COST, INFECTIONS, PAID_DOSES, PERCEIVED
from .reference import Reference

GRID = np.linspace(0, 1, 11)
CYCLE = 1e-4  # relative: how nearly a state on a cycle must return to itself


class Judge(Notes):
    """A method for each verb notes what is wrong with its result."""

    def __init__(self, model):
        self.model = model
        reference = self.reference = Reference(model)
        self.money = model.value(["cost_infection"]).max() + model.parameters["cost_vaccine"]
        self.sizes = np.array(model.census) / sum(model.census) if model.census else reference.weights
        self.cycle = None  # the state that `steady` gave, once it has been seen to repeat
        self.axes = []  # for each choice, the places in a coverage that it sets
        for row, decision in enumerate(model.decisions.values()):
            for bands in range(reference.bands) if decision.is_by_band else [slice(None)]:
                self.axes.append(np.zeros(reference.high.shape, bool))
                self.axes[-1][row, bands] = True
        self.single = len(self.axes) == 1

    def faults(self, verb, result):
        self.found = [warning for warning in result.warnings if "search failed" in warning]
        if self.found and self.may_lack_equilibrium():
            self.found, self.is_unsolved = [], True
        getattr(self, verb)(result)
        return self.found

    def heads(self, values):
        columns, bands = [values[name] for name in self.model.compartments], self.model.bands
        return self.reference.state(np.array([[each[b] for b in bands] if bands else [each] for each in columns]))

    def same_heads(self, what, given, right, relative, absolute):
        given, right = self.reference.amounts(given), self.reference.amounts(right)
        excess = abs(given - right) - relative * abs(right) - absolute * self.reference.total
        worst = np.unravel_index(excess.argmax(), excess.shape)
        where = f"{what} {self.model.compartments[worst[0]]} in band {worst[1] + 1}"
        return self.expect(excess.max() <= 0, where, given[worst], right[worst])

    def same_r(self, what, given, coverage):
        self.same(what, given, self.reference.r(coverage, given), EXACT)

    def play(self, choices):
        today = None
        if self.model.regime == "endemic" and self.model.horizon:
            today = (
                self.cycle if self.model.period else self.reference.settled(self.reference.coverage(self.model.today))
            )
            if today is None:
                raise Undecided("the horizon starts from a cycle that 'steady' has not confirmed")
        return self.reference.play(np.array(choices), today)

    def costs(self, coverages):
        return self.play(np.array(coverages)[:, None])[:, 0, COST].sum(-1)

    def rivals(self, coverage):
        """Every choice alike, and each one alone moved a little and to its ends."""
        high = self.reference.high
        rivals = [fraction * high for fraction in (GRID if self.single else GRID[::2])]
        for axis in self.axes:
            rivals += [np.clip(coverage + step * high * axis, 0, high) for step in (-1, -0.01, 0.01, 1)]
        return rivals

    def may_lack_equilibrium(self):
        """Only where people may prefer both ends of a choice to its middle, as with a rate or repeated offers."""
        high = self.reference.high
        cases = [
            [at * high, *(np.where(axis, own, at) * high for own in (0, 0.5, 1))] for at in GRID for axis in self.axes
        ]
        least, middle, most = self.play(cases)[:, 1:, PERCEIVED].sum(-1).T
        return not self.single and (middle - (least + most) / 2).max() > REGRET * self.money

    def check(self, result):
        self.expect(result.ok, "ok", result.ok, True)

    def compare(self, result):
        self.comparison(result.to_dict())

    def comparison(self, data):
        reference = self.reference
        self.same_r("r0", data["r0"], reference.low)
        self.herd_immunity("herd immunity", data["herd_immunity"])
        if self.model.period and not self.model.horizon:
            self.expect(not data.get("nash"), "the list of equilibria without a horizon", "given", None)
            return
        best = reference.coverage(data["social"]["coverage"])
        points = [best, *(reference.coverage(each["coverage"]) for each in data["nash"])]
        optimum, *equilibria = self.play([[point, *self.rivals(point)] for point in points])
        if not (equilibria or self.single):
            self.expect(self.is_unsolved, "the list of equilibria", [], "sees no reason for that")
        for given, point, tallies in zip(data["nash"], points[1:], equilibria):
            where = f"at the equilibrium {shown(point)}"
            self.same(f"regret {where}", regret(tallies), 0, absolute=REGRET * self.money)
            self.same(f"cost {where}", given["cost"], tallies[0, COST].sum(), absolute=EXACT * self.money)
        self.same("cost at the optimum", data["social"]["cost"], optimum[0, COST].sum(), absolute=EXACT * self.money)
        self.least(data["social"]["cost"], self.rivals(best) + points[1:])
        if len(self.model.decisions) == 1 and data["subsidy_works"]:
            subsidy = reference.coverage(data["subsidy"])[0]
            self.same("regret under the subsidy", regret(optimum, subsidy), 0, absolute=10 * REGRET * self.money)
        if self.single:
            self.all_equilibria(data["nash"])

    def least(self, cost, rivals):
        costs = self.costs(rivals)
        what = f"the least cost (against {shown(rivals[costs.argmin()])})"
        self.expect(cost <= costs.min() * (1 + CLOSE) + EXACT * self.money, what, cost, costs.min())

    def all_equilibria(self, nash):
        """Where one end is everyone's best reply at a coverage and the other end at the next, one lies between."""
        high = self.reference.high
        perceived = self.play([[at * high, *(own * high for own in GRID)] for at in GRID])[:, 1:, PERCEIVED].sum(-1)
        steps, noise = np.diff(perceived), 0.1 * REGRET * self.money
        wants = (steps < -noise).all(1).astype(int) - (steps > noise).all(1)
        spans = [(at, at) for at, want in ((0, -wants[0]), (1, wants[-1])) if want > 0]
        if (abs(np.diff(steps)) < noise).all():  # Otherwise people may prefer both ends to anything between.
            spans += [GRID[[index, index + 1]] for index in np.flatnonzero(wants[:-1] * wants[1:] < 0)]
        listed = [
            [self.reference.coverage(end).max() / high.max() for end in (e["coverage"], e["up_to"] or e["coverage"])]
            for e in nash
        ]
        for low, up in spans:
            is_listed = any(first <= up + PLACE and last >= low - PLACE for first, last in listed)
            self.expect(is_listed, "the list of equilibria", listed, f"has one from {low:g} to {up:g} of the range")

    def herd_immunity(self, what, values):
        reference = self.reference
        if values is None:
            r = reference.r(reference.high, 1)
            self.expect(r > 1 - EXACT, f"{what} with R {r:.7g} at the most", None, "exists")
            return
        given = reference.coverage(values)
        r = reference.r(given, 1)
        self.expect(r < 1 + 10 * EXACT and (r > 1 - 10 * EXACT or not given.any()), f"R at {what}", r, 1)
        if self.single or self.model.period or not given.any() or self.model.regime == "outbreak":
            return
        doses = reference.herd_doses(given) @ self.sizes
        for direction in (reference.high, *(given + 0.05 * reference.high * axis for axis in self.axes)):
            if (rival := reference.threshold_along(direction)) is not None:
                fewest = reference.herd_doses(rival) @ self.sizes
                self.expect(doses <= fewest * (1 + 1e-4), f"doses a head at {what} {shown(given)}", doses, fewest)

    def steady(self, result):
        reference, model = self.reference, self.model
        coverage = reference.coverage(model.questions["steady"].get("set", model.today))
        self.same_r("r_effective", result.r_effective, coverage)
        states = [self.heads(state["compartments"]) for state in result.states]
        if not self.same("the number of states", len(states), 1 + (result.r_effective > 1)):
            return
        self.same_heads("without infection", states[0], reference.infection_free(coverage), CLOSE, 1e-9)
        if model.period:
            self.repeating(result.to_dict(), states[-1], coverage)
            return
        right = reference.settled(coverage)
        self.same_heads("steady", states[-1], right, CLOSE, 1e-11)
        stable, growth = result.states[-1]["stable"], reference.growth(coverage, right)
        if abs(growth) > 1e-9 * model.parameters["gamma"]:
            self.expect(stable == (growth < 0), "stability", stable, growth < 0)

    def repeating(self, data, state, coverage):
        """A model may have several cycles, so the one given is only held to be one. Chaos is taken as it is given."""
        length = data["cycle"]["length"] if data.get("cycle") else self.model.period
        if length:
            (end,) = self.reference.course(state, coverage[None, None], [length], True, faintest=1e-100)
            if not self.same_heads("a cycle later", end[0, 0], state, CYCLE, 1e-9):
                return
        self.cycle = state

    def simulate(self, result):
        reference, question = self.reference, self.model.questions["simulate"]
        coverage, peak = reference.coverage(question["set"]), result.peak
        self.same_r("r_effective", result.r_effective, coverage)
        times = np.union1d(np.linspace(0, question["until"], 100)[1:], [max(peak["time"], 1e-12)])
        path = reference.course(reference.start(coverage), coverage[None, None], times, faintest=1e-60)[:, 0, 0]
        self.same_heads("final", self.heads(result.final), path[-1], 10 * CLOSE, EXACT)
        shares = self.sizes / reference.total
        infections = reference.tallies(path[-1])[INFECTIONS] / reference.weights @ shares
        self.same("final size", result.final_size, infections, 10 * CLOSE, 1e-9)
        ill = path[:, reference.ill].reshape(len(times), -1, reference.bands).sum(1) / reference.weights
        self.same("peak", peak["infected"], (ill @ shares).max(), 10 * CLOSE)

    def to_fit(self, path):
        reference, model = self.reference, self.model
        coverage, times = reference.coverage(model.today), fitting.times_of(model, model.horizon)[1:]
        course = reference.course(reference.start(coverage), coverage[None, None], times, faintest=1e-60)[:, 0, 0]
        ill = course[:, reference.places(["I"])] / reference.weights @ self.sizes / reference.total
        return fitting.study(path, model, model.bands, times, ill)

    def stock(self, result):
        reference, data = self.reference, result.to_dict()
        self.herd_immunity("the stock's coverage", data["coverage"])
        if data["coverage"] is None:
            return
        population = self.model.questions["stock"].get("population", reference.total)
        sizes = self.model.census or population * self.sizes
        people = reference.herd_doses(reference.coverage(data["coverage"])) @ sizes
        self.same("people", data["people"], people, 10 * CLOSE, 1)

    def row(self, row):
        """Judges one draw or point of a sweep, which have one choice."""
        if not self.expect(not row["failure"], "the failure of a row", row["failure"], None):
            return
        judge = Judge(self.model.changed({name: row[name] for name in ("cost_vaccine", "gamma", "mu") if name in row}))
        judge.found, judge.cycle = self.found, self.cycle
        (name,), ones = self.model.decisions, np.ones_like(self.reference.high)
        judge.same_r("a row's r0", row["r0"], 0 * ones)
        best, nash = row[f"social_{name}"] * ones, row[f"nash_{name}"]
        self.same("a row's social cost", row["social_cost"], judge.costs([best])[0], absolute=EXACT * self.money)
        judge.least(row["social_cost"], judge.rivals(best))
        if nash is not None and not np.isnan(nash):
            (tallies,) = judge.play([[nash * ones, *judge.rivals(nash * ones)]])
            self.same("a row's regret", regret(tallies), 0, absolute=REGRET * self.money)

    def uncertainty(self, result):
        for row in result.to_frame("draws").fillna({"failure": ""}).to_dict("records")[:2]:
            self.row(row)

    def run(self, result):
        for row in result.to_dict()["sweep"]["points"]:
            self.row(row)


def regret(tallies, subsidy=0.0):
    """What the best of the test populations saves, by its own reckoning."""
    perceived = (tallies[:, PERCEIVED] - subsidy * tallies[:, PAID_DOSES]).sum(-1)
    return perceived[0] - perceived.min()
