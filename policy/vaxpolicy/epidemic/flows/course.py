"""Time courses, integrated by SciPy from the plain equations: independent of the compiled route."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count as counter
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.equations import Equations, by_name, equations_at
from vaxpolicy.epidemic.flows.motion import LOG_FLOOR
from vaxpolicy.epidemic.flows.outbreak import ENDLESS, never_ends, over_at
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import NoAnswerError

OPEN_ENDED_EVALUATIONS = 40_000
MOST_EVALUATIONS = 600_000


@dataclass(frozen=True)
class Stage:
    """The values in force from one time until the next stage."""

    start: float
    coverage: Array
    parameters: Array


class Course:
    """Runs from `initial` (by default the model's) until `until`, or until the outbreak is over."""

    def __init__(
        self, scenario: Scenario, stages: Sequence[Stage], until: float | None, initial: Array | None = None
    ) -> None:
        self.scenario, self.model, self.count = scenario, scenario.model, scenario.group_count
        self.infected = np.repeat([name in self.model.infected for name in self.model.compartments], self.count)
        self._pieces: list[tuple[Equations, Any]] = []
        carried = None if initial is None else by_name(self.model.compartments, initial, self.count)
        amounts, tallies = self._constants(stages[0]).start(initial=carried)
        self.start = self._flat(amounts.values())
        self._copies = 2 if self.model.discount else 1
        seed = self.start @ self.infected
        self._logarithmic = seed > 0
        packed = np.where(self.infected, self.start / (seed or 1), self.start)
        z = np.concatenate([packed, [np.log(seed or 1)], np.tile(self._flat(tallies), self._copies)])
        stages = [stage for stage in stages if until is None or stage.start < until]
        for n, (stage, following) in enumerate(zip(stages, [*(later.start for later in stages[1:]), until])):
            if n and self.model.share_flows:
                z = self._topped_up(z, stages[n - 1], stage)
            if following != stage.start:
                z = self._advance(self._constants(stage), z, stage.start, following, seed)
        self.end = float(self._pieces[-1][1].t[-1])
        self.final = self._state(z, floor=-np.inf)
        totals = z[len(self.start) + 1 :].reshape(self._copies, -1, self.count)
        self.tallies, self.undiscounted = totals[0], totals[-1]
        """Totals by tally and group."""
        self.infections = self.undiscounted[Tally.INFECTIONS]

    def _constants(self, stage: Stage) -> Equations:
        return equations_at(self.scenario, stage.coverage, parameters=stage.parameters)

    def _topped_up(self, z: Array, earlier: Stage, stage: Stage) -> Array:
        """A share that has been raised moves its further people at once."""
        size, constants = len(self.infected), self._constants(stage)
        state = self._state(z)
        choices = by_name(self.model.decisions, earlier.coverage, self.count)
        amounts, tallies = constants.top_up(choices, by_name(self.model.compartments, state, self.count))
        moved, added = self._flat(amounts.values()), self._flat(tallies).reshape(-1, self.count)
        if np.array_equal(moved, state) and not added.any():
            return z
        kept = moved @ self.infected / (state @ self.infected) if self._logarithmic else 1.0
        packed = np.where(self.infected, moved / (kept * np.exp(max(z[size], LOG_FLOOR))), moved)
        discounted = added * np.exp(-constants.value(self.model.discount) * stage.start)
        totals = np.concatenate([discounted.ravel(), added.ravel()][: self._copies])
        return np.concatenate([packed, [z[size] + np.log(kept)], z[size + 1 :] + totals])

    def _flat(self, values: Any) -> Array:
        values = list(values)
        flat = np.empty((len(values), self.count))
        for n, value in enumerate(values):
            flat[n] = value
        return flat.ravel()

    def _state(self, z: Array, floor: float = LOG_FLOOR) -> Array:
        size = len(self.infected)
        return z[..., :size] * np.where(self.infected, np.exp(np.maximum(z[..., size, None], floor)), 1.0)

    def _advance(self, constants: Equations, z: Array, start: float, end: float | None, seed: float) -> Array:
        model, size, calls = self.model, len(self.infected), counter()
        discount = constants.value(model.discount)

        def velocity(time: float, z: Array) -> Array:
            if next(calls) > (MOST_EVALUATIONS if end is not None else OPEN_ENDED_EVALUATIONS):
                raise never_ends(model) if end is None else _stalled(model.origin, time)
            amounts = by_name(model.compartments, self._state(z), self.count)
            equations = constants.given(amounts)
            change = self._flat(equations.rates_of_change(amounts).values())
            growth = 0.0
            if self._logarithmic:
                change[self.infected] /= np.exp(max(z[size], LOG_FLOOR))
                growth = change @ self.infected / (z[:size] @ self.infected)
            tallies = self._flat(equations.running_tallies(amounts))
            discounted = (
                [(tallies.reshape(-1, self.count) * np.exp(-discount * time)).ravel()] if model.discount else []
            )
            rates = np.concatenate([change - growth * self.infected * z[:size], [growth], *discounted, tallies])
            if not np.isfinite(rates).all():
                raise _stalled(model.origin, time)
            return rates

        def over(_: float, z: Array) -> float:
            return float(z[size] - np.log(over_at(seed)))

        over.terminal = True  # type: ignore[attr-defined]
        with np.errstate(all="ignore"):
            stop, watch = end, None
            if end is None:
                first = velocity(start, z)
                if not seed and first[:size] @ self.infected > 0:
                    raise never_ends(model)
                now = constants.given(by_name(model.compartments, self._state(z), self.count))
                rates = [np.max(now.value(flow.amount)) for flow in model.rate_flows]
                running = seed > 0 and over(start, z) > 0
                stop, watch = (start + ENDLESS / (max(rates) + 1e-100), over) if running else (start, None)
            solution = solve_ivp(
                velocity, (start, stop), z, "LSODA", dense_output=True, events=watch, rtol=1e-10, atol=1e-14
            )
        if not solution.success:
            raise _stalled(model.origin, solution.t[-1])
        if watch and solution.status != 1:
            raise never_ends(model)
        self._pieces.append((constants, solution))
        return np.array(solution.y[:, -1])

    def _by_piece(self, times: Array, read: Callable[[Equations, Array], Array]) -> Array:
        starts = [solution.t[0] for _, solution in self._pieces]
        owner = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        parts = [read(self._pieces[n][0], self._pieces[n][1].sol(times[owner == n]).T) for n in np.unique(owner)]
        return np.concatenate(parts)

    def states(self, times: Array) -> Array:
        """(time, state), for rising times."""
        return self._by_piece(times, lambda _, z: np.maximum(self._state(z, floor=-np.inf), 0))

    def stretches(self) -> list[tuple[float, float, Array, Array]]:
        """For each stage that took time: its start and end, and the states just after and just before them."""
        ends = [(solution.t[[0, -1]], solution.y[:, [0, -1]].T) for _, solution in self._pieces]
        return [(*times, *np.maximum(self._state(z, floor=-np.inf), 0)) for times, z in ends]

    def running_totals(self, times: Array) -> Array:
        """(time, tally, group), undiscounted."""
        return self._by_piece(times, lambda _, z: z[:, -self.tallies.size :].reshape(len(z), -1, self.count))

    def prevalence(self, times: Array) -> Array:
        counted = np.repeat([name in self.model.people for name in self.model.compartments], self.count)
        weights = np.tile(self.scenario.weights, len(self.model.compartments))
        return self.states(times) @ (weights * counted * self.infected)

    def incidence(self, times: Array) -> Array:
        def read(constants: Equations, z: Array) -> Array:
            amounts = by_name(self.model.compartments, self._state(z), self.count)
            new = constants.given(amounts).running_tallies(amounts)[Tally.INFECTIONS]
            return np.broadcast_to(new, (len(z), self.count)) @ self.scenario.weights

        return self._by_piece(times, read)

    @property
    def steps(self) -> Array:
        return np.unique(np.concatenate([solution.t for _, solution in self._pieces]))

    def peak(self, series: Callable[[Array], Array]) -> tuple[float, float]:
        """The time and height of the highest point of `prevalence` or `incidence`."""
        times = self.steps
        heights = series(times)
        n = int(np.argmax(heights))
        bounds = times[max(n - 1, 0)], times[min(n + 1, len(times) - 1)]
        options = {"xatol": 1e-9 * (bounds[1] - bounds[0])}
        best = minimize_scalar(lambda t: -series(np.array([t]))[0], bounds=bounds, options=options)
        return (float(best.x), float(-best.fun)) if -best.fun > heights[n] else (float(times[n]), float(heights[n]))


def _stalled(origin: str, time: float) -> NoAnswerError:
    return NoAnswerError(
        f"{origin}: the equations could not be followed past time {time:.6g}. "
        "An amount may grow without limit, or the time asked for may be very long."
    )


def horizon_of(scenario: Scenario) -> float | None:
    return float(np.max(equations_at(scenario, scenario.coverage).value(scenario.model.horizon))) or None
