"""Time courses that can be read at any moment, integrated by SciPy's LSODA.

The games integrate by another method and through other machine code, so each can check the other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count as counter
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import CLOCK
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.accounts import Stage
from vaxpolicy.epidemic.dynamics import TROUGH
from vaxpolicy.epidemic.flows.equations import Equations, by_name, equations_at
from vaxpolicy.epidemic.flows.over_time.adjusting import adjusting, coverage_along, entering
from vaxpolicy.epidemic.flows.over_time.motion import LOG_FLOOR, PRECISION, Motion, motion
from vaxpolicy.epidemic.flows.over_time.outbreak import ENDLESS, never_ends, over_at
from vaxpolicy.epidemic.flows.over_time.timetable import Timetable, events_of
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.numerics.ode.system import Ode

OPEN_ENDED_EVALUATIONS = 40_000
MOST_EVALUATIONS = 3_000_000
STEPS_CHECKED_TOGETHER = 2000
"""Small differences grow without limit in a chaotic epidemic, so a second run restarts from the first this often."""


@dataclass(frozen=True)
class Piece:
    """A stretch without any jump or change."""

    stage: Stage
    solution: Any


@lru_cache(maxsize=16)
def _counting(moving: Motion, payers: tuple[int, ...] | None) -> Ode:
    """The epidemic, then its tallies by group: discounted, if the model discounts, and then plain. Given
    `payers`, a coverage that moves comes last."""
    system, changes = moving.system, moving.tallies(moving.equations, moving.amounts)
    riders = []
    for n, factor in enumerate([moving.discounting, 1] if system.model.discount else [1]):
        stacked = [ca.vertcat(*(factor * tally for tally in tallies)) for tallies in changes]
        riders.append((system.type.sym(f"counted{n}", stacked[0].numel()), stacked))
    ode = moving.ode(riders, ca.vertcat(system.coverage, system.parameters), PRECISION)
    return ode if payers is None else adjusting(system, payers).around(ode, moving)


class Course:
    """Runs from `initial` (by default the model's) until `until`, or until the outbreak is over."""

    def __init__(
        self, scenario: Scenario, stages: Sequence[Stage], until: float | None, initial: Array | None = None
    ) -> None:
        self.scenario, self.model, self.count = scenario, scenario.model, scenario.group_count
        system = compiled(self.model, scenario.groups)
        self.infected, self._size = system.infected, system.size
        self._pieces: list[Piece] = []
        self.campaigns: list[tuple[int, Array]] = []
        """Each time that one acts: which, and what it adds to the undiscounted (tally, group)."""
        carried = None if initial is None else by_name(self.model.compartments, initial, self.count)
        amounts, tallies = self._constants(stages[0]).start(initial=carried)
        self.start = self._flat(amounts.values())
        self._seed, self._copies = self.start @ self.infected, 2 if self.model.discount else 1
        moving = motion(system, bool(self._seed > 0))
        moves = stages[0].adjustment
        self.is_moving = moves is not None
        self._ode, self._in_logs = _counting(moving, moves.payers if moves else None), moving.in_logs
        unit = self._seed if self._in_logs else 1.0
        packed = np.where(self.infected, self.start / unit, self.start)
        z = np.concatenate([packed, [np.log(unit), 0], np.tile(self._flat(tallies), self._copies)])
        self._totals, added = slice(self._size + 2, len(z)), None
        stages = [stage for stage in stages if until is None or stage.start < until]
        for n, (stage, following) in enumerate(zip(stages, [*(later.start for later in stages[1:]), until])):
            if n and self.model.share_flows:
                z = self._topped_up(z, stages[n - 1], stage)
            z = np.append(z, entering(stage, added))
            if following != stage.start:
                z = self._through(stage, z, following)
            z, added = np.split(z, [self._totals.stop])
        self.end = float(self._pieces[-1].solution.t[-1])
        self.final = self._state(z, floor=-np.inf)
        totals = z[self._size + 2 :].reshape(self._copies, -1, self.count)
        self.tallies, self.undiscounted = totals[0], totals[-1]
        """Totals by tally and group."""
        self.infections = self.undiscounted[Tally.INFECTIONS]

    def _constants(self, stage: Stage, time: Any = 0.0) -> Equations:
        return equations_at(self.scenario, stage.coverage, parameters=stage.parameters).given({CLOCK: time})

    def _topped_up(self, z: Array, earlier: Stage, stage: Stage) -> Array:
        """A share that has been raised moves its further people at once."""
        size, constants, state = self._size, self._constants(stage, stage.start), self._state(z)
        choices = self.scenario.layout.split(earlier.coverage)
        amounts, tallies = constants.top_up(choices, by_name(self.model.compartments, state, self.count))
        moved, added = self._flat(amounts.values()), self._flat(tallies).reshape(-1, self.count)
        if np.array_equal(moved, state) and not added.any():
            return z
        kept = moved @ self.infected / (state @ self.infected) if self._in_logs else 1.0
        packed = np.where(self.infected, moved / (kept * np.exp(max(z[size], LOG_FLOOR))), moved)
        discounted = added * np.exp(-constants.value(self.model.discount) * stage.start)
        totals = np.concatenate([discounted.ravel(), added.ravel()][: self._copies])
        return np.concatenate([packed, [z[size] + np.log(kept), z[size + 1]], z[size + 2 :] + totals])

    def _flat(self, values: Any) -> Array:
        values = list(values)
        flat = np.empty((len(values), self.count))
        for n, value in enumerate(values):
            flat[n] = value
        return flat.ravel()

    def _state(self, z: Array, floor: float = LOG_FLOOR) -> Array:
        size = self._size
        return z[..., :size] * np.where(self.infected, np.exp(np.maximum(z[..., size, None], floor)), 1.0)

    def _through(self, stage: Stage, z: Array, end: float | None) -> Array:
        now, constants = stage.start, stage.constants()
        for time, jump in events_of(self.scenario, stage.parameters, end, now):
            z = self._advance(stage, z, now, time) if time > now else z
            now = time
            if jump is not None:
                before, z = z, self._ode.jumped(jump, z, constants)
                added = (z - before)[self._totals].reshape(self._copies, -1, self.count)[-1]
                self.campaigns.append((jump, added))
        return self._advance(stage, z, now, end)

    def _advance(self, stage: Stage, z: Array, start: float, end: float | None) -> Array:
        from scipy.integrate import solve_ivp

        model, calls, constants = self.model, counter(), stage.constants()

        def velocity(time: float, z: Array) -> Array:
            if next(calls) > (MOST_EVALUATIONS if end is not None else OPEN_ENDED_EVALUATIONS):
                raise never_ends(model) if end is None else _stalled(model.origin, time)
            rates = self._ode.slope(z, constants)
            if not np.isfinite(rates).all():
                raise _stalled(model.origin, time)
            return rates

        def over(_: float, z: Array) -> float:
            return float(self._log_prevalence(z) - np.log(over_at(self._seed)))

        over.terminal = True  # type: ignore[attr-defined]
        options: dict[str, Any] = {"dense_output": True, "rtol": 1e-10, "atol": 1e-14}
        if self.count > 1:
            options["jac"] = lambda _, z: self._ode.jacobian(z, constants)
        if model.reads_the_clock and (period := Timetable(self.scenario, stage.parameters).own_period):
            # A quiet season must not let the steps grow past the next one.
            options["max_step"] = period / 16
        with np.errstate(all="ignore"):
            stop = end
            if end is None:
                if not self._seed and velocity(start, z)[: self._size] @ self.infected > 0:
                    raise never_ends(model)
                stop = start
                if self._seed > 0 and over(start, z) > 0:
                    now = self._constants(stage, start).given(by_name(model.compartments, self._state(z), self.count))
                    fastest = max(np.max(now.value(flow.amount)) for flow in model.rate_flows)
                    stop, options["events"] = start + ENDLESS / (fastest + 1e-100), over
            solution = solve_ivp(velocity, (start, stop), z, "LSODA", **options)
        if not solution.success:
            raise _stalled(model.origin, solution.t[-1])
        if "events" in options and solution.status != 1:
            raise never_ends(model)
        self._pieces.append(Piece(stage, solution))
        return np.array(solution.y[:, -1])

    def _log_prevalence(self, z: Array) -> Array:
        return np.array(z[..., self._size] + np.log(np.maximum(z[..., : self._size] @ self.infected, 1e-300)))

    def _by_piece(self, times: Array, read: Callable[[Stage, Array, Array], Array]) -> Array:
        starts = [piece.solution.t[0] for piece in self._pieces]
        owner = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        parts = []
        for n in np.unique(owner):
            stage, own = self._pieces[n].stage, times[owner == n]
            z = self._pieces[n].solution.sol(own).T
            parts.append(read(replace(stage, coverage=coverage_along(stage, z)) if self.is_moving else stage, own, z))
        return np.concatenate(parts)

    def coverage(self, times: Array) -> Array | None:
        """(time, place), if it moves."""
        return self._by_piece(times, lambda stage, _, __: stage.coverage) if self.is_moving else None

    def states(self, times: Array) -> Array:
        """(time, state), for rising times; after any campaign at that very time."""
        return self._by_piece(times, lambda _, __, z: np.maximum(self._state(z, floor=-np.inf), 0))

    def read(self, times: Array, reading: Callable[[Stage, Array, Array], Array]) -> Array:
        """A function of the values in force, some of the times, and the states then."""
        return self._by_piece(times, lambda stage, own, z: reading(stage, own, np.maximum(self._state(z, -np.inf), 0)))

    def running_totals(self, times: Array) -> Array:
        """(time, tally, group), undiscounted."""
        plain = slice(self._totals.stop - self.tallies.size, self._totals.stop)
        return self._by_piece(times, lambda _, __, z: z[:, plain].reshape(len(z), -1, self.count))

    @property
    def _ill_people(self) -> Array:
        counted = np.repeat([name in self.model.people for name in self.model.compartments], self.count)
        return np.array(np.tile(self.scenario.weights, len(self.model.compartments)) * counted * self.infected)

    def prevalence(self, times: Array) -> Array:
        return self.states(times) @ self._ill_people

    def incidence_by_group(self, times: Array) -> Array:
        def read(stage: Stage, own: Array, z: Array) -> Array:
            amounts = by_name(self.model.compartments, self._state(z), self.count)
            new = self._constants(stage, own[:, None]).given(amounts).running_tallies(amounts)[Tally.INFECTIONS]
            return np.broadcast_to(new, (len(z), self.count))

        return self._by_piece(times, read)

    def incidence(self, times: Array) -> Array:
        return self.incidence_by_group(times) @ self.scenario.weights

    @property
    def steps(self) -> Array:
        return np.unique(np.concatenate([piece.solution.t for piece in self._pieces]))

    @property
    def breaks(self) -> list[float]:
        """The times at which a campaign, a change or a table's corner starts a new stretch."""
        return [float(piece.solution.t[0]) for piece in self._pieces[1:]]

    def peak(self, series: Callable[[Array], Array]) -> tuple[float, float]:
        """The time and height of the highest point of `prevalence` or `incidence`."""
        from scipy.optimize import minimize_scalar

        times = self.steps
        heights = series(times)
        n = int(np.argmax(heights))
        bounds = times[max(n - 1, 0)], times[min(n + 1, len(times) - 1)]
        options = {"xatol": 1e-9 * (bounds[1] - bounds[0])}
        best = minimize_scalar(lambda t: -series(np.array([t]))[0], bounds=bounds, options=options)
        return (float(best.x), float(-best.fun)) if -best.fun > heights[n] else (float(times[n]), float(heights[n]))

    def returns_from_nothing(self, turns: int = 1) -> list[str]:
        """A warning if infection falls below one person and later comes back, when the course is run so many times."""
        times = np.concatenate([piece.solution.t for piece in self._pieces])
        z = np.concatenate([piece.solution.y[: self._size + 1].T for piece in self._pieces])
        levels = z[:, -1] + np.log(np.maximum(z[:, :-1] @ self._ill_people, 1e-300))
        return trough_warning(self.scenario, np.tile(times, turns), np.tile(levels, turns)) if self._in_logs else []

    def second_run(self) -> Check:
        """Runs every stretch again by the explicit method, in machine code."""
        gap = 0.0
        for piece in self._pieces:
            times, path = piece.solution.t, piece.solution.y.T
            constants = piece.stage.constants()
            marks = [*range(0, len(times) - 1, STEPS_CHECKED_TOGETHER), len(times) - 1]
            for first, last in pairwise(marks):
                (again,) = self._ode.advance(path[first], constants, times[[last]] - times[first])
                ours, theirs = (self._state(z, floor=-np.inf) for z in (path[last], again))
                gap = float(np.max([gap, np.abs(ours - theirs).max() / ours.max()]))
        return check("Final state against a second integrator", gap, 1e-5)


def trough_warning(scenario: Scenario, times: Array, log_prevalence: Array) -> list[str]:
    """The equations know fractions of a person, and so let an infection return that would have died out."""
    if not scenario.population:
        return []
    people = log_prevalence + np.log(scenario.population)
    is_between = (np.maximum.accumulate(people) >= 0) & (np.maximum.accumulate(people[::-1])[::-1] >= 0)
    lowest = int(np.argmin(np.where(is_between, people, np.inf)))
    if not (is_between[lowest] and people[lowest] < np.log(0.999)):
        return []
    left = f"{np.exp(people[lowest]):.2g}" if people[lowest] > -700 else "far less than 1e-300"
    return [
        f"{TROUGH} ({left} at {scenario.model.time_unit} {times[lowest]:.4g}) and later "
        "returns. A real population would stay free of it until a case was imported. A flow of imports models that."
    ]


def _stalled(origin: str, time: float) -> NoAnswerError:
    return NoAnswerError(
        f"{origin}: the equations could not be followed past time {time:.6g}. "
        "An amount may grow without limit, or the time asked for may be very long."
    )


def horizon_of(scenario: Scenario) -> float | None:
    return float(np.max(equations_at(scenario, scenario.coverage).value(scenario.model.horizon))) or None
