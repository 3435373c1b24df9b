"""The game over one outbreak."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.equations import equations_at
from vaxpolicy.epidemic.flows.final_size import FinalSize, final_size
from vaxpolicy.epidemic.flows.over_time.motion import PRECISION
from vaxpolicy.epidemic.flows.over_time.outbreak import Outbreak, never_ends, opening, outbreak
from vaxpolicy.epidemic.flows.over_time.timetable import events_of
from vaxpolicy.epidemic.flows.validity import require_valid_at
from vaxpolicy.epidemic.tallies import Tally, tally_count
from vaxpolicy.game.base import Outcome, net_cost
from vaxpolicy.game.kinds.flows import FlowGame
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.numerics.ode.system import Events

if TYPE_CHECKING:
    from vaxpolicy.epidemic.flows.over_time.course import Course
    from vaxpolicy.game.programs.planner import Planner

BY_COVERAGE = 1
"""The place of the coverage among an outbreak's inputs."""


class OutbreakGame(FlowGame):
    """Uses the final-size equations where the model has them, and integrates otherwise.

    `initial` replaces the model's starting amounts, one row for each row of parameters. An outbreak that
    never ends is an error if `strict` or if there is one row; otherwise its row is NaN.
    """

    def __init__(
        self,
        scenario: Scenario,
        parameters: Array | None = None,
        objective: Tally = Tally.COST,
        initial: Array | None = None,
        precision: float = PRECISION,
        strict: bool = False,
    ) -> None:
        super().__init__(scenario, parameters, objective)
        self.precision, self.strict = precision, strict or len(self.parameters) == 1
        self.carried = initial is not None
        self.opening = opening(self.system, self.carried)
        least = np.tile(self.lower, (len(self.parameters), 1))
        self.initial = self.system.initial(least, self.parameters)[0] if initial is None else initial
        counted = self.system.mask(self.model.people) * np.tile(self.system.weights, len(self.model.compartments))
        self.people = self.initial @ counted
        horizon = equations_at(scenario, self.lower, parameters=self.parameters).value(self.model.horizon)
        self.horizon = np.broadcast_to(horizon, (len(self.parameters), self.system.count)).max(axis=1)
        """0 where the outbreak runs until it is over."""
        self._timetables: dict[int, Events] = {}

    @cached_property
    def final_size(self) -> FinalSize | None:
        with np.errstate(all="ignore"):
            return final_size(self.model, self.scenario.groups, self.parameters, self.initial)

    @cached_property
    def planner(self) -> "Planner":
        from vaxpolicy.game.programs.outbreak import OutbreakPlanner

        return OutbreakPlanner(self)

    @property
    def integrates(self) -> bool:
        return not self.final_size

    @property
    def rows_in_a_chunk(self) -> int:
        return max(24, min(500, 2000 // self.system.size)) if self.integrates else super().rows_in_a_chunk

    @property
    def useful_upper(self) -> Array:
        """An outbreak's R is judged at time 0, before a rate of vaccination has moved anyone."""
        model = self.model
        felt = [f.amount for f in model.rate_flows if not {f.source, f.target}.isdisjoint(model.infected)]
        read = model.needs(*felt, *(f.amount for f in model.share_flows), *model.initial.values())
        return np.where(self.scenario.layout.repeat([name in read for name in model.decisions]), self.upper, self.lower)

    def total_objective(self, outcome: Outcome) -> Array:
        if self.model.ageing:
            return np.array([self.course(coverage).tallies[self.objective] for coverage in outcome.coverage])
        return outcome.tallies[:, self.objective] * self.people[outcome.rows, None]

    @property
    def noise(self) -> float:
        return super().noise if self.final_size else 10 * self.precision

    def states(self, coverage: Array, rows: Array) -> list[Array]:
        """Before the shares, after them, and free of infection."""
        return self.opening.population(self.initial[rows], coverage, self.parameters[rows])

    def reproduction(self, coverage: Array, rows: Array) -> Array:
        return self.system.reproduction(self.states(coverage, rows)[2], coverage, self.parameters[rows])

    def reproduction_slopes(self, coverage: Array, rows: Array) -> tuple[Array, Array]:
        (moves,) = self.opening.free_slopes(self.initial[rows], coverage, self.parameters[rows])
        return self.system.reproduction_slopes(self.states(coverage, rows)[2], coverage, self.parameters[rows], moves)

    def reproduction_now(self, coverage: Array) -> float | None:
        """R at time 0 as things stand, if the outbreak is far enough along for that to differ."""
        _, state, _ = self.states(coverage[None], np.zeros(1, int))
        if (state @ self.system.infected < 1e-2 * state.sum()).all():
            return None
        return float(self.system.reproduction(state, coverage[None], self.parameters[:1])[0])

    def _chooser(self, choice: Array, coverage: Array, rows: Array) -> list[Array]:
        count, decisions = self.system.count, len(self.model.decisions)
        start, tallies, start_slope, tally_slope = self.opening.chooser(
            self.initial[rows], coverage, self.parameters[rows], choice
        )
        by_decision = (len(rows), decisions)
        return [
            start.reshape(len(rows), len(self.model.compartments), count),
            tallies.reshape(len(rows), tally_count(self.model), count),
            start_slope.reshape(*by_decision, len(self.model.compartments), count),
            tally_slope.reshape(*by_decision, tally_count(self.model), count),
        ]

    def doses_without_infection(self, coverage: Array, rows: Array) -> Array:
        return self.opening.doses(self.initial[rows], coverage, self.parameters[rows])[0]

    @cached_property
    def doses_run_on(self) -> bool:
        """Whether some doses are given after time 0, so that their number takes an integration."""
        return any(flow.kind == "dose" and flow not in self.model.share_flows for flow in self.model.flows)

    @cached_property
    def counting_doses(self) -> "OutbreakGame":
        """The same outbreak with the number of doses a person, undiscounted, as its objective."""
        scenario = replace(self.scenario, model=replace(self.model, discount=None))
        game = OutbreakGame(
            scenario, self.parameters, Tally.DOSES, self.initial if self.carried else None, self.precision
        )
        game.final_size, game.cost_scale = None, 1.0
        return game

    def herd_doses(self, coverage: Array, rows: Array) -> Array:
        if not self.doses_run_on:
            return self.doses_without_infection(coverage, rows)
        tallies = self.counting_doses.outcome(coverage, rows, own=False, slope=False).tallies
        return np.array(tallies[:, Tally.DOSES] * self.people[rows, None] * np.ones(len(self.sizes)))

    def gain_slopes_by_row(self, outcome: Outcome, subsidy: Array | None = None) -> Array:
        if self.final_size:
            own = self._own_slopes_by_coverage(self.final_size, outcome)
        else:
            own = self._integrated_own_slopes(outcome)
        slopes = -net_cost(own, outcome.rows, subsidy).reshape(*own.shape[:2], -1)
        return np.array(slopes.transpose(0, 2, 1) / self.people[outcome.rows, None, None])

    def _integrated_own_slopes(self, outcome: Outcome) -> Array:
        """(outcome, coverage, decision, tally, group)."""
        coverage, rows = outcome.coverage, outcome.rows
        own = np.empty((*coverage.shape, *outcome.own.shape[1:]))
        for places, equations, events in self._runs(coverage, rows):
            inputs, horizon = self._inputs(coverage[places], rows[places], coverage[places]), self.horizon[rows[places]]
            end = horizon if horizon.all() else equations.plain.ends(*inputs, horizon[:, None], events=events)[2][:, 0]
            durations = self._durations(horizon, end, events)
            _, jacobian = equations.conforming_slopes.slopes_of_rows(BY_COVERAGE, *inputs, durations, events=events)
            own[places] = jacobian[:, 0].transpose(0, 2, 1).reshape(len(places), *own.shape[1:])
        return own

    def _own_slopes_by_coverage(self, equations: FinalSize, outcome: Outcome) -> Array:
        """The same from the final-size equations."""
        rows, coverage, hazards = outcome.rows, outcome.coverage, outcome.state
        start, _, start_slope, tally_slope = self._chooser(coverage, coverage, rows)
        jacobians = self.opening.second_slopes(self.initial[rows], coverage, self.parameters[rows], coverage)
        moves, start_curve, tally_curve = (
            jacobian.transpose(0, 2, 1).reshape(*coverage.shape, *like.shape[1:])
            for jacobian, like in zip(jacobians, (start, start_slope, tally_slope))
        )
        direct = tally_curve + equations.tallies(start_curve, hazards, rows)
        risks = equations.hazard_slopes(start, hazards, rows, moves) * np.exp(-hazards)[:, None]
        risks = risks.reshape(*coverage.shape, len(equations.sources), -1)
        exposed = start_slope[:, :, None, equations.sources] * equations.per_infection[rows, None]
        return np.array(direct + np.einsum("nktcg,npcg->npktg", exposed, risks))

    def outcome(
        self, coverage: Array, rows: Array, guess: Array | None = None, own: bool = True, slope: bool = True
    ) -> Outcome:
        if not len(rows):
            return self.at(self.lower, own=False, slope=False)[:0]
        if not self.final_size:
            return self.integrated(coverage, rows, own, slope)
        start, tallies, start_slope, slopes = self._chooser(coverage, coverage, rows)
        hazards = self.final_size.hazards(start, rows, guess)
        tallies += self.final_size.tallies(start, hazards, rows)
        slopes += self.final_size.tallies(start_slope, hazards, rows)
        total = slopes[:, :, self.objective] * self.weights
        if slope:
            worth = self.final_size.indirect_worth(start, hazards, rows, self.weights, self.objective)
            total += np.einsum("nkcg,ncg->nkg", start_slope, worth)
        return self._outcome(rows, coverage, hazards, tallies, slopes, total.reshape(coverage.shape), self.people[rows])

    def _runs(self, coverage: Array, rows: Array) -> Iterator[tuple[Array, Outbreak, Events]]:
        """The places of the points that can be integrated side by side, with their equations and events."""
        seeded = self.states(coverage, rows)[1] @ self.system.infected > 0
        keys = seeded.astype(int)
        if self.model.campaigns or self.model.corners:
            distinct, which = np.unique(rows, return_inverse=True)
            seen: dict[Events, int] = {}
            keys += 2 * np.array([seen.setdefault(tuple(self._events(row)), len(seen)) for row in distinct], int)[which]
        for key in np.unique(keys):
            places = np.flatnonzero(keys == key)
            equations = outbreak(self.opening, bool(seeded[places[0]]), self.objective, self.precision)
            yield places, equations, self._events(rows[places[0]])

    def _inputs(self, coverage: Array, rows: Array, choice: Array) -> list[Array]:
        """Those of an outbreak's functions, up to the duration."""
        return [self.initial[rows], coverage, self.parameters[rows], choice]

    def _events(self, row: int) -> Events:
        if row not in self._timetables:
            self._timetables[row] = events_of(self.scenario, self.parameters[row], self.horizon[row] or None)
        return self._timetables[row]

    def integrated(self, coverage: Array, rows: Array, own: bool = False, slope: bool = False) -> Outcome:
        """Outcomes by integration; their states are the final amounts."""
        size = (len(Tally) + self.choice_count) * len(self.weights)
        states, tallies = np.zeros((len(rows), self.system.size)), np.zeros((len(rows), size))
        slopes, total = np.zeros((len(rows), self.choice_count * size)), np.zeros(coverage.shape)
        for places, equations, events in self._runs(coverage, rows):
            inputs, horizon = self._inputs(coverage[places], rows[places], coverage[places]), self.horizon[rows[places]]
            function = equations.own_slopes if own else equations.plain
            states[places], tallies[places], end, left, *rest = function.ends(*inputs, horizon[:, None], events=events)
            end, left, slopes[places] = end[:, 0], left[:, 0], rest[0] if own else 0
            is_endless = (horizon == 0) & ~(left < 2)
            if (never_began := (horizon == 0) & ~(end > 0)).any():
                is_endless |= never_began & self._imports(states[places], *inputs[1:3])
            if self.strict and is_endless.any():
                raise never_ends(self.model)
            tallies[places[is_endless]] = np.nan
            if slope and (solved := ~np.isnan(tallies[places, 0])).any():
                given = [values[solved] for values in (*inputs, self._durations(horizon, end, events))]
                values, jacobian = equations.social_cost.slopes_of_rows(BY_COVERAGE, *given, events=events)
                # A later end adds cost at the final rate, and the end comes later as the last log prevalence rises.
                ends_freely = ((horizon == 0) & (left > 0.5))[solved]
                total[places[solved]] = jacobian[:, 0, 0]
                total[places[solved][ends_freely]] += values[ends_freely, :, 2] * jacobian[ends_freely, 0, 1]
        return self._outcome(rows, coverage, states, tallies, slopes, total, self.people[rows])

    @staticmethod
    def _durations(horizon: Array, end: Array, events: Events) -> Array:
        """As a column. The clock may stop a rounding error short of the last campaign."""
        return np.where(horizon > 0, horizon, np.maximum(end, events[-1][0] if events else 0))[:, None]

    def _imports(self, states: Array, coverage: Array, parameters: Array) -> Array:
        return np.array(self.system.velocity(states, coverage, parameters)[0] @ self.system.infected > 0)

    def deviation(self, choice: Array, outcome: Outcome) -> Array:
        rows = outcome.rows
        if self.final_size and len(rows):
            start, tallies, _, _ = self._chooser(choice, outcome.coverage, rows)
            tallies += self.final_size.tallies(start, outcome.state, rows)
        else:
            tallies = np.empty((len(rows), np.prod(outcome.tallies.shape[1:])))
            for places, equations, events in self._runs(outcome.coverage, rows):
                inputs = self._inputs(outcome.coverage[places], rows[places], choice[places])
                (tallies[places],) = equations.deviation.ends(*inputs, self.horizon[rows[places], None], events=events)
        return tallies.reshape(outcome.tallies.shape) / self.people[rows, None, None]

    def people_counted(self, outcome: Outcome) -> Array:
        return np.array(self.people[outcome.rows])

    def head_counts(self, outcome: Outcome) -> Array:
        if not (self.model.discount or self.model.ageing):
            return outcome.tallies * self.people[outcome.rows, None, None]
        return np.array([self.course(coverage).undiscounted for coverage in outcome.coverage])

    def course(self, coverage: Array) -> "Course":
        from vaxpolicy.epidemic.flows.over_time.course import Course, Stage

        stage = Stage(0.0, coverage, self.parameters[0])
        return Course(
            replace(self.scenario, model=self.model),
            [stage],
            self.horizon[0] or None,
            self.initial[0] if self.carried else None,
        )

    def verify(self, outcome: Outcome) -> list[Check]:
        coverage = outcome.coverage[0]
        course = self.course(coverage)
        for state in course.states(np.array([course.peak(course.prevalence)[0], course.end])):
            require_valid_at(self.scenario, state, coverage)
        cost = course.tallies[self.objective] @ self.system.weights / self.people[0]
        gap = abs(cost - outcome.cost[0]) / self.cost_scale
        return [check("Cost against a fresh integration, relative", gap, 1e-5)]

    def warnings(self, outcome: Outcome) -> list[str]:
        model = self.model
        if model.horizon:
            is_long = model.campaigns or any(flow.source is None for flow in model.rate_flows)
            return (
                self.course(outcome.coverage[0]).returns_from_nothing() if is_long and self.scenario.population else []
            )
        costs = [f.cost for f in model.rate_flows if f.kind != "infection" and f.source not in model.infected]
        costs += [cost for name, cost in model.cost_per_time.items() if name not in model.infected]
        fixed = equations_at(self.scenario, np.vstack([outcome.coverage, self.lower, self.upper]))
        if not any(model.reads(cost, model.compartments) or np.any(fixed.value(cost)) for cost in costs if cost):
            return []
        return [
            "Some costs run on for as long as the outbreak lasts, so they depend on when it counts as over "
            "(prevalence below 1e-9 and a millionth of its start). A horizon makes that explicit."
        ]
