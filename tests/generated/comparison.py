"""Asks vaxpolicy a model's questions and holds each answer against the reference."""

import time
import traceback
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import vaxpolicy

from . import fitting, uptake
from .description import DAYS
from .equations import COST, DOSES, INFECTIONS, Undecided
from .game import BESIDE, Game
from .reference import coverage_from, reference_for, time_course

VERBS = (
    "check",
    "compare",
    "steady",
    "simulate",
    "stock",
    "allocate",
    "uncertainty",
    "run",
    "write",
    "schedule",
    "fit",
    "incentive",
)

MET = 1.001e-9  # how far short of a target, relatively, the product counts as meeting it
EXACT = 1e-6  # relative, for what needs no search: R and steady states
CLOSE = 2e-5  # relative, for integrals and costs
PLACE = 1e-4  # of a decision's range, for an equilibrium, which the scan brackets to 1e-4 and then interpolates
REGRET = 1e-5  # of the cost of an infection and a dose: what a deviator may gain at an equilibrium
SUBSIDY = 2e-3  # relative; it is a slope at an optimum, whose place is less sharp than its cost


@dataclass
class Report:
    seed: int
    traits: list
    faults: list = field(default_factory=list)  # (verb, kind, detail)
    seconds: Counter = field(default_factory=Counter)
    calls: Counter = field(default_factory=Counter)
    is_unsolved: bool = False  # The search for an equilibrium failed, said so, and had cause to.

    def lines(self):
        return [
            f"seed {self.seed} {verb} {kind}: {' '.join(detail.split())} [{' '.join(self.traits)}]"
            for verb, kind, detail in self.faults
        ]


def examine(model, judge, paths, verbs=VERBS):
    report = Report(model.seed, model.traits)
    paths = paths | ({"fit": paths["simulate"]} if model.initial else {})
    paths |= {"incentive": paths["compare"]} if uptake.applies(judge) else {}
    for verb, path in paths.items():
        if verb not in verbs:
            continue
        started = time.process_time()
        try:
            if verb == "incentive":
                result = vaxpolicy.incentive(uptake.study(path, judge))
            elif verb == "fit":
                result = vaxpolicy.fit(judge.to_fit(path))
            else:
                result = ask(verb, path, model.questions[verb])
        except (vaxpolicy.InputError, vaxpolicy.NoAnswerError) as error:
            result = None
            report.faults.append((verb, "refused", str(error).replace(f"{path.parent}/", "")))
        except Exception as error:
            result = None
            report.faults.append((verb, "traceback", last_frame(error)))
        answered = time.process_time()
        try:
            if result is not None:
                report.faults += [(verb, "wrong", detail) for detail in judge.faults(verb, result)]
        except Exception as error:
            report.faults.append((verb, "unjudged", str(error) if isinstance(error, Undecided) else last_frame(error)))
        report.calls[verb] += 1
        report.seconds[verb] += answered - started
        report.seconds["reference"] += time.process_time() - answered
    report.is_unsolved = judge.is_unsolved
    return report


def ask(verb, path, arguments):
    if verb == "write":
        result = vaxpolicy.compare(path)
        result.write(path.parent / "report")
        return result, path.parent / "report"
    if verb in ("run", "uncertainty"):
        return getattr(vaxpolicy, verb)(path, jobs=1)
    return getattr(vaxpolicy, verb)(path, **arguments)


def last_frame(error):
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{error!r} at {Path(frame.filename).name}:{frame.lineno}"


def shown(value):
    if value is None or isinstance(value, bool | np.bool_ | str):
        return str(value)
    return "/".join(f"{each:.7g}" for each in np.ravel(value)) or "none"


class Notes:
    """Adds what is wrong to a list, `found`."""

    is_unsolved = False

    def expect(self, holds, what, given, right):
        if not holds:
            self.found.append(f"{what} is {shown(given)}, reference {shown(right)}")
        return holds

    def same(self, what, given, right, relative=CLOSE, absolute=0.0):
        if given is None or right is None:
            return self.expect(given is None and right is None, what, given, right)
        return self.expect(np.allclose(given, right, relative, absolute), what, given, right)

    def fit(self, result):
        ((name, found),) = result.estimates.items()
        _, right = fitting.truth(self.model, [name])
        self.same(f"the fitted {name}", found["value"], right, 10 * CLOSE)
        self.expect(result.fits, "fits", result.fits, True)
        self.expect(
            None not in found.values() and found["low"] < right < found["high"], "the interval", str(found), right
        )


class Judge(Notes):
    """A method for each verb notes what is wrong with its result."""

    def __init__(self, model):
        self.model = model
        self.reference = reference_for(model)
        self.game = Game(self.reference)
        self.single = self.reference.low.size == 1
        self.money = model.value(["cost_infection"]).max() + model.parameters["cost_vaccine"]
        self.found = []

    def faults(self, verb, result):
        self.found = []
        if verb != "write" and (failed := [warning for warning in result.warnings if "search failed" in warning]):
            self.is_unsolved = verb != "schedule" and not self.single and self.may_lack_equilibrium()
            self.found += [] if self.is_unsolved else failed
        getattr(self, verb)(result)
        return self.found

    def coverage(self, values):
        return None if values is None else coverage_from(self.reference, values)

    def amounts(self, values):
        columns = [values[name] for name in self.reference.names]
        groups = self.model.groups
        return np.array([[column[g] for g in groups] if groups else [column] for column in columns], float).T

    def same_amounts(self, what, values, right, relative, absolute):
        given = self.amounts(values)
        floor = absolute * np.maximum(self.reference.divisor()[:, None], abs(right))
        excess = abs(given - right) - relative * abs(right) - floor
        worst = np.unravel_index(excess.argmax(), excess.shape)
        self.expect(excess.max() <= 0, f"{what} {self.reference.names[worst[1]]}", given[worst], right[worst])

    def check(self, result):
        self.expect(result.ok, "ok", result.ok, True)

    def incentive(self, result):
        (name,) = self.model.decisions
        coverage, subsidy = self.coverage(result.coverage), self.coverage(result.subsidy)[:, 0]
        mean, slack = uptake.indifferent_mean(self, self.game.coverage(uptake.OBSERVED)), PLACE * self.money
        self.same("mean private cost", self.coverage({name: result.uptake[name]["mean"]})[:, 0], mean, absolute=slack)
        self.same("subsidy", subsidy, mean - uptake.indifferent_mean(self, coverage), absolute=slack)
        reached, target = coverage[:, 0] @ self.reference.weights, uptake.level(self, uptake.TARGET)
        self.expect(reached >= target * (1 - MET), "coverage under the subsidy", reached, target)

    def compare(self, result):
        self.comparison(result.to_dict())
        total = self.reference.usual_amounts()[:, self.reference.parts[0]].sum(-1).max()
        if total < 0.999:
            self.expect(result.warnings, "the warning of a total below 1", None, total)

    def comparison(self, data):
        game = self.game
        self.same("r0", data["r0"], self.reference.r(game.low), EXACT)
        self.herd_immunity("herd immunity", self.coverage(data["herd_immunity"]))
        self.elimination(self.coverage(data["elimination"]))
        best = self.coverage(data["social"]["coverage"])
        optimum, *equilibria = game.outcomes(
            [self.safe_side(best), *(self.coverage(e["coverage"]) for e in data["nash"])]
        )
        for given, outcome in zip(data["nash"], equilibria):
            where = f"at the equilibrium {shown(outcome.choices[0])}"
            self.same(f"regret {where}", outcome.regret(), 0, absolute=REGRET * self.money)
            self.same(f"cost {where}", given["cost"], outcome.cost, absolute=1e-8 * self.money)
        if self.single:
            self.all_equilibria(data["nash"])
        elif not equilibria:
            self.expect(self.is_unsolved, "the list of equilibria", [], "sees no reason for that")
        self.social(best, data["social"]["cost"], optimum)
        stable = [each["cost"] for each in data["nash"] if each["stable"]]
        if stable and data["social"]["cost"] > 1e-6 * self.money:
            self.same("price of anarchy", data["price_of_anarchy"], max(stable) / data["social"]["cost"])
        if len(self.model.decisions) == 1:
            self.subsidy(data, optimum)

    def safe_side(self, coverage):
        """An optimum may sit on a fold, where rounding decides whether infection persists."""
        if self.game.endemic and self.reference.groups == 1 and not self.reference.has_imports:
            beyond = np.minimum(coverage + 10 * BESIDE * self.game.span, self.game.high)
            if self.reference.persistence(coverage) > -1e-9 > self.reference.persistence(beyond):
                return beyond
        return coverage

    def may_lack_equilibrium(self):
        """Only a fold, or a cost that is not convex in one's own rate, can leave a game without one."""
        game, reference = self.game, self.reference
        if not all(game.shares) and game.splits_a_group():
            return True
        if not game.endemic:
            return False
        corners = (
            [game.coverage(np.array(corner)) for corner in ([1, 1], [1, 0], [0, 1])] if reference.groups == 1 else []
        )
        for corner in corners:
            for step in np.linspace(0, 1, 41):
                if len(list(reference.endemic_states(game.low + step * (corner - game.low)))) > 1:
                    return True
        return False

    def herd_immunity(self, what, given):
        game, reference = self.game, self.reference
        right = None if game.herd_immunity is None else game.coverage(game.herd_immunity)
        if self.single or given is None or not game.herd_immunity:
            self.same(what, given, right, EXACT, EXACT * game.span)
            return
        self.expect(reference.r(given) <= 1 + EXACT, f"R at {what}", reference.r(given), 1)
        rivals = [right, *game.least_with_herd_immunity(reference.herd_doses, [right])]
        fewest, doses = min(map(reference.herd_doses, rivals)), reference.herd_doses(given)
        self.expect(doses <= fewest * (1 + 1e-4), f"doses a head at {what} {shown(given)}", doses, fewest)
        if not game.endemic:
            rates = np.logical_not(game.shares)
            self.same(f"the rate at {what}", given[:, rates], game.low[:, rates], 0, EXACT * game.span[:, rates])

    def elimination(self, given):
        game = self.game
        right = None if game.elimination is None else game.coverage(game.elimination)
        if self.single or given is None or not game.elimination:
            self.same("elimination", given, right, CLOSE, EXACT * game.span)
        else:
            left = self.reference.persistence(given) if game.endemic else self.reference.r(given) - 1
            self.expect(left <= CLOSE, f"persistence at elimination {shown(given)}", left, 0)

    def right_equilibria(self):
        """With one choice: (coverage, stable, certain). One whose regret is near the limit need not be listed."""
        game = self.game
        points = game.rest_points()
        if not points:
            return []
        regrets = [0.0] * len(points)
        if not all(game.shares):
            regrets = [each.regret() for each in game.outcomes([game.coverage(at) for at, _ in points], points=12)]
        return [
            (game.coverage(at).item(), stable, regret < 0.1 * REGRET * self.money)
            for (at, stable), regret in zip(points, regrets)
            if regret < 10 * REGRET * self.money
        ]

    def all_equilibria(self, nash):
        right, near = self.right_equilibria(), PLACE * self.game.span.item()
        starts = [self.coverage(each["coverage"]).item() for each in nash]
        ends = [self.coverage(each["up_to"] or each["coverage"]).item() for each in nash]
        complete = all(any(a - near <= at <= b + near for a, b in zip(starts, ends)) for at, _, sure in right if sure)
        sound = all(any(abs(start - at) <= near for at, _, _ in right) for start in starts)
        if self.expect(complete and sound, "the list of equilibria", starts, [at for at, _, _ in right]):
            for start, given in zip(starts, nash):
                stable = min(right, key=lambda each: abs(each[0] - start))[1]
                self.expect(given["stable"] == stable, f"stability at {shown(start)}", given["stable"], stable)

    def social(self, best, cost, outcome):
        game = self.game
        self.same(f"cost at the optimum {shown(best)}", cost, outcome.cost, absolute=EXACT * self.money)
        if self.single:
            fraction, least = game.optimum()
            rival = game.coverage(fraction)
        else:
            rivals = game.rivals(best)
            costs = game.costs(rivals)
            rival, least = rivals[costs.argmin()], costs.min()
        what = f"the least cost (at {shown(best)} against {shown(rival)})"
        self.expect(cost <= least * (1 + CLOSE) + 1e-8 * self.money, what, cost, least)

    def subsidy(self, data, optimum):
        given = None if data["subsidy"] is None else self.coverage(data["subsidy"])[:, 0]
        if self.single:
            least, most = optimum.subsidy_bounds()
            slack = SUBSIDY * least + REGRET * self.money
            if data["subsidy_works"]:
                self.same("subsidy", given, least, SUBSIDY, 10 * REGRET * self.money)
            else:
                regret = optimum.regret(least)
                works = least < most - slack or regret < 1e-3 * REGRET * self.money
                self.expect(not works, "subsidy_works", False, f"works with {shown(least)}")
        if data["subsidy_works"]:
            self.same("regret under the subsidy", optimum.regret(given), 0, absolute=10 * REGRET * self.money)

    def steady(self, result):
        reference = self.reference
        coverage = self.coverage(self.model.questions["steady"].get("set", {}))
        self.same("r_effective", result.r_effective, reference.r(coverage), EXACT)
        if not self.game.endemic:
            self.outbreak_limit(result.states, coverage)
            return
        right = list(reference.endemic_states(coverage))[::-1]
        if not reference.has_imports:
            right.insert(0, reference.infection_free(coverage))
        states = sorted(result.states, key=lambda state: self.amounts(state["compartments"])[:, reference.ill].sum())
        if self.same("the number of states", len(states), len(right)):
            for state, x in zip(states, right):
                self.same_amounts("steady", state["compartments"], x, CLOSE, 1e-11)
                endemic, growth = x[:, reference.ill].sum() > 0, reference.growth(coverage, x)
                self.expect(state["endemic"] == endemic, "endemic", state["endemic"], endemic)
                if abs(growth) > 1e-9 * self.model.parameters["gamma"]:
                    self.expect(state["stable"] == (growth < 0), "stability", state["stable"], growth < 0)

    def outbreak_limit(self, states, coverage):
        reference = self.reference
        if {"waning-immunity", "waning-vaccine", "imports"} & set(self.model.traits):
            # Infection may come back after any wait, so only ask that a state with infection is at rest.
            for x in (self.amounts(state["compartments"]) for state in states if state["endemic"]):
                slope = reference.change(reference.at(reference.rates, coverage), x)[:, reference.people]
                drift = abs(slope).max() / reference.divisor().max() / self.model.parameters["gamma"]
                self.same("drift at a steady state", drift, 0, absolute=EXACT)
        elif self.expect(states, "the number of states", 0, "at least 1"):
            end = reference.ends(coverage[None, None], reference.forever())[0, 0, :, : reference.n]
            self.same_amounts("the limit of", states[-1]["compartments"], end, CLOSE, EXACT)

    def simulate(self, result):
        reference, question = self.reference, self.model.questions["simulate"]
        changes, peak = question.get("changes", []), result.peak
        until = question.get("until") or self.model.parameters.get("horizon_value")
        if until:
            self.same("until", result.until, until)
        self.same("r_effective", result.r_effective, reference.r(self.coverage(question["set"])), EXACT)
        marks = [peak["time"], *(change["at"] for change in changes)]
        times = np.linspace(0, result.until, 400)
        times = np.unique([0, result.until, *marks, *(t for t in times if min(abs(t - np.array(marks))) > 1e-9 * t)])
        path = time_course(reference, question["set"], changes, times)
        self.same_amounts("final", result.final, path[-1, :, : reference.n], 10 * CLOSE, EXACT)
        infections = reference.share(path[-1, :, reference.n + INFECTIONS])
        self.same("final size", result.final_size, infections, 10 * CLOSE, 1e-9)
        prevalence = reference.share(path[:, :, reference.ill].sum(-1))
        if self.same("peak", peak["infected"], prevalence.max(), 10 * CLOSE):
            self.same("prevalence at the peak's time", peak["infected"], prevalence[times == peak["time"]], 10 * CLOSE)
        if not until:
            self.expect(prevalence[-1] < 1e-8, "prevalence when it is over", prevalence[-1], 1e-9)

    def to_fit(self, path):
        reference, times = self.reference, fitting.times_of(self.model, self.model.parameters.get("horizon_value"))
        ill = reference.share(time_course(reference, {}, [], times)[1:, :, list(reference.names).index("I")])
        return fitting.study(path, self.model, self.model.groups, times[1:], ill)

    def heads(self, population):
        """What a share of 1 stands for."""
        return sum(self.model.sizes or []) or population or self.reference.divisor().item()

    def stock(self, result):
        self.stock_data(result.to_dict())

    def stock_data(self, data):
        reference, coverage = self.reference, self.coverage(data["coverage"])
        self.herd_immunity("the stock's coverage", coverage)
        if coverage is None:
            return
        if self.game.endemic:
            doses = reference.herd_doses(coverage) * DAYS["year"] / DAYS[self.model.time_unit]
        else:
            doses = reference.share(reference.ends(coverage[None, None])[0, 0, :, reference.n + DOSES])
        people = doses * self.heads(self.model.questions["stock"].get("population"))
        self.same("people", data["people"], people, 10 * CLOSE, 1)
        self.same("doses", data["doses"], people, 10 * CLOSE, 1)

    def allocate(self, result):
        reference, supply = self.reference, self.model.questions["allocate"]["doses"]
        illness = reference_for(self.model.changed({"cost_vaccine": 0.0}))
        heads = reference.sizes / reference.divisor()
        reach = reference.after_shares(np.ones_like(reference.low), reference.initial)[:, reference.n + DOSES] * heads
        low, high = reference.low[:, 0] * reach, reference.high[:, 0] * reach
        given = self.coverage(result.coverage)[:, 0] * reach
        self.same("doses", [result.doses[group] for group in self.model.groups], given, CLOSE, 1.5)
        self.expect(given.sum() <= supply + 1, "the doses given", given.sum(), supply)
        splits = [given]
        for giver, taker in np.argwhere(~np.eye(reference.groups, dtype=bool)):
            for part in (0.02, 1):
                moved = part * min(given[giver] - low[giver], high[taker] - given[taker])
                splits.append(given + moved * (np.eye(reference.groups)[taker] - np.eye(reference.groups)[giver]))
        splits.append(np.minimum(low + (supply - low.sum()) * reach / reach.sum(), high))
        totals = heads @ illness.ends((np.array(splits) / reach)[:, None, :, None])[:, 0, :, reference.n :]
        self.same("infections", result.infections, totals[0, INFECTIONS], 10 * CLOSE, 0.01)
        self.same("cost", result.cost, totals[0, COST], 10 * CLOSE, 0.01 * self.money)
        least = totals[:, COST].min()
        self.expect(totals[0, COST] <= least * (1 + 10 * CLOSE), "the least cost of illness", totals[0, COST], least)

    def row(self, row):
        """Judges one draw or point of a sweep, and gives its judge."""
        judge = Judge(self.model.changed({"cost_vaccine": row["cost_vaccine"]}))
        game, where = judge.game, f"at cost_vaccine {row['cost_vaccine']:.7g}"
        if not self.expect(not row["failure"], f"the failure {where}", row["failure"], None):
            return judge
        self.same(f"r0 {where}", row["r0"], self.reference.r(game.low), EXACT)
        if not self.single:
            rivals = game.costs(game.rivals(game.coverage(0.5))).min()
            self.expect(row["social_cost"] <= rivals * (1 + CLOSE), f"social cost {where}", row["social_cost"], rivals)
            return judge
        self.same(f"social cost {where}", row["social_cost"], game.optimum()[1], 5 * CLOSE, EXACT * self.money)
        stable = [at for at, is_stable, sure in judge.right_equilibria() if is_stable and sure]
        if stable:
            costliest = stable[game.costs(np.reshape(stable, (-1, 1, 1))).argmax()]
            given = row[f"nash_{next(iter(self.model.decisions))}"]
            self.same(f"equilibrium {where}", given, costliest, 0, PLACE * game.span.item())
        return judge

    def uncertainty(self, result):
        rows = result.to_frame("draws").fillna({"failure": ""}).to_dict("records")
        self.same("failed draws", result.failed, 0)
        self.row(rows[0])
        # Costs are linear in the uncertain price, so the expected cost is the cost at its mean.
        judge = Judge(self.model.changed({"cost_vaccine": np.mean([row["cost_vaccine"] for row in rows])}))
        best = self.coverage(result.least_expected_cost["coverage"])
        cost = judge.game.costs([judge.safe_side(best)])[0]
        self.same("the expected cost", result.least_expected_cost["cost"], cost, absolute=EXACT * self.money)
        if self.single:
            fraction, least = judge.game.optimum()
            what = f"the least expected cost (at {shown(best)} against {shown(judge.game.coverage(fraction))})"
            self.expect(cost <= least * (1 + CLOSE) + EXACT * self.money, what, cost, least)

    def run(self, result):
        data = result.to_dict()
        self.comparison(data["compare"])
        for row in data["sweep"]["points"]:
            self.row(row)
        if "procurement" in self.model.questions["run"]:
            self.stock_data(data["stock"])
            # Storage is free and nothing expires, so one order is best.
            self.same("the cost of orders", data["procure"]["cost"], 50 + 2 * data["stock"]["doses"], 1e-9)

    def write(self, written):
        result, folder = written
        self.expect((folder / "report.html").is_file(), "report.html", None, "written")
        saved = vaxpolicy.load(folder / "result.json").to_dict()
        self.expect(saved == result.to_dict(), "the saved result", "changed", "the same")

    def schedule(self, result):
        """A planner who may vary the rate does no worse than any constant one, or than free choice."""
        constant, planned = self.game.optimum()[1], result.social["cost"]
        slack = 10 * REGRET * self.money
        self.expect(planned <= constant + slack, "the planned cost", planned, f"at most {constant:.7g}")
        if self.expect(result.nash, "the voluntary schedule", None, "exists"):
            self.expect(planned <= result.nash["cost"] + slack, "the planned cost", planned, "at most the voluntary")
