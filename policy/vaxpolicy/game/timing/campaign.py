"""A campaign's limits and its mesh. Rates are constant within each cell of the mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import CLOCK
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.equations import Equations, by_name, equations_at
from vaxpolicy.epidemic.flows.over_time.course import Course, Stage
from vaxpolicy.epidemic.flows.over_time.timetable import at_times, clocked, events_of
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.epidemic.tallies import Tally

MOST_CELLS = 160
FORCING_IN_A_CELL = 0.1
"""How far a rate or cost that reads the time may move within a cell of the first mesh, relative to its highest."""


@dataclass(frozen=True)
class Window:
    """At most this many doses between two times, for each unit of population."""

    start: float
    end: float
    doses: float


@dataclass(frozen=True)
class Schedule:
    edges: Array
    levels: Array
    """(cell, timed choice), from 0 at the least rate to 1 at the most."""
    prices: Array | None = None
    """For each cell, the cost of queueing for a dose that holds demand within the limits."""
    price_trends: Array | None = None
    """How fast that cost changes within each cell; `prices` holds at its middle."""

    def prices_at(self, times: Array) -> Array:
        cells = np.searchsorted(self.edges, times) - 1
        prices = np.zeros(len(times)) if self.prices is None else self.prices[cells]
        if self.price_trends is None:
            return prices
        return np.array(prices + self.price_trends[cells] * (times - (self.edges[cells] + self.edges[cells + 1]) / 2))

    def cells_of(self, edges: Array) -> Array:
        return np.searchsorted(self.edges, (edges[:-1] + edges[1:]) / 2) - 1

    def on(self, edges: Array) -> "Schedule":
        return Schedule(edges, self.levels[self.cells_of(edges)])

    def refined(self) -> "Schedule":
        """Splits the cells round the largest changes of rate."""
        widths, jumps = np.diff(self.edges), np.abs(np.diff(self.levels, axis=0)).max(axis=1, initial=0)
        jumps = np.where(jumps > 0.02 * self.levels.max(), jumps, 0)
        need = widths * np.maximum(np.append(jumps, 0), np.append(0, jumps))
        chosen = np.argsort(-need)[: min(12, np.count_nonzero(need))]
        extra = self.edges[chosen, None] + widths[chosen, None] * np.array([1 / 3, 2 / 3])
        return self.on(np.sort(np.concatenate([self.edges, extra.ravel()])))

    @property
    def stop_time(self) -> float:
        """When vaccination ends for good. A last cell at part of the rate before it stops part of the way."""
        stops = [0.0]
        for levels in self.levels.T:
            if (active := np.flatnonzero(levels > max(1e-3 * self.levels.max(), 1e-6))).size:
                last = active[-1]
                full = max(levels[last], levels[last - 1] if last else float(self.prices is None or not self.prices[0]))
                share = 1.0 if last == len(levels) - 1 else levels[last] / full
                stops.append(self.edges[last] + share * (self.edges[last + 1] - self.edges[last]))
        return float(max(stops))


@dataclass(frozen=True)
class Campaign:
    scenario: Scenario
    horizon: float
    rate_limit: float | None = None
    """Doses per unit of time, for each unit of population."""
    windows: tuple[Window, ...] = ()

    @cached_property
    def timed(self) -> Array:
        """The positions, within a coverage, of the choices that vary in time."""
        names = timed_decisions(self.scenario)
        return np.flatnonzero(self.scenario.layout.repeat([n in names for n in self.scenario.model.decisions]))

    @cached_property
    def cost_weights(self) -> Array:
        """Of the groups. Where people age these are the stationary sizes, and doses are counted by the census."""
        return np.array(compiled(self.scenario.model, self.scenario.groups).weights)

    @cached_property
    def corners(self) -> list[float]:
        """The times at which a table over time turns."""
        return [time for time, _ in events_of(self.scenario, self.scenario.parameters, self.horizon)]

    def cost(self, course: Course) -> float:
        return float(course.tallies[Tally.COST] @ self.cost_weights)

    def equations(self, levels: Array, states: Array, times: Array) -> Equations:
        return equations_at(self.scenario, self.coverage(levels), states).given({CLOCK: times[:, None]})

    @cached_property
    def span(self) -> tuple[Array, Array]:
        """The coverage with every timed choice at its least, and the range of each."""
        lower, upper = self.scenario.bounds
        base = self.scenario.coverage
        base[self.timed] = lower[self.timed]
        return base, (upper - lower)[self.timed]

    def coverage(self, levels: Array) -> Array:
        coverage = np.tile(self.span[0].astype(levels.dtype), (len(levels), 1))
        coverage[:, self.timed] += levels * self.span[1].astype(levels.dtype)
        return coverage

    def course(self, schedule: Schedule) -> Course:
        changes = np.flatnonzero(np.append(True, np.diff(schedule.levels, axis=0).any(axis=1)))
        coverage, parameters = self.coverage(schedule.levels), self.scenario.parameters
        return Course(self.scenario, [Stage(schedule.edges[n], coverage[n], parameters) for n in changes], self.horizon)

    def constant(self, level: float) -> Schedule:
        return Schedule(np.array([0, self.horizon]), np.full((1, len(self.timed)), level))

    @cached_property
    def idle(self) -> Course:
        return self.course(self.constant(0.0))

    @cached_property
    def people(self) -> float:
        amounts = by_name(self.scenario.model.compartments, self.idle.start, self.scenario.group_count)
        return float(sum(amounts[name] @ self.cost_weights for name in self.scenario.model.people))

    @cached_property
    def cost_scale(self) -> float:
        totals = np.array([self.idle.tallies, self.course(self.constant(1.0)).tallies])[
            :, [Tally.COST, Tally.PERCEIVED]
        ]
        return float((np.abs(totals) @ self.cost_weights).max()) or 1.0

    @cached_property
    def pace(self) -> float:
        """The fastest that anyone can leave a compartment."""
        model, states = self.scenario.model, self.idle.states(self.idle.steps)
        equations = self.equations(self.constant(1.0).levels, states, self.idle.steps)
        rates = [flow for flow in model.rate_flows if not flow.is_share]
        leaving = [sum(equations.value(f.amount) for f in rates if f.source == n) for n in model.compartments]
        growth = np.abs(np.diff(np.log(states @ self.idle.infected + 1e-300)) / np.diff(self.idle.steps))
        return float(max(*(np.max(rate) for rate in leaving), np.percentile(growth, 90), 1 / self.horizon))

    def dose_rates(self, levels: Array, states: Array, times: Array) -> Array:
        equations = self.equations(levels, states, times)
        return np.array(
            (equations.running_tallies(equations.values)[Tally.DOSES] + 0 * states[:, :1]) * self.scenario.weights
        ).sum(axis=1)

    @staticmethod
    def _activity(course: Course, times: Array) -> Array:
        """How many cells each interval deserves."""
        states = course.states(times)
        level = states @ course.infected
        level = np.log(np.maximum(level, np.maximum(1e-4 * np.maximum.accumulate(level), 1e-300)))
        return np.array(np.abs(np.diff(level)) / 0.7 + np.abs(np.diff(states, axis=0)).max(axis=1) / states.max() / 0.1)

    def _forcing(self, times: Array) -> Array:
        """How many cells each interval deserves for the rates and costs that read the time."""
        scenario, cells = self.scenario, np.zeros(len(times) - 1)
        equations = at_times(scenario, self.coverage(self.constant(1.0).levels)[0], scenario.parameters[None], times)
        for _, expression in clocked(scenario.model):
            values = np.broadcast_to(equations.value(expression), (1, len(times), scenario.group_count))[0]
            moves = np.abs(np.diff(values, axis=0)).max(axis=1) / (np.abs(values).max() or 1.0)
            cells = np.fmax(cells, moves / FORCING_IN_A_CELL)
        return cells

    def resolving(self, schedule: Schedule) -> Schedule:
        """Halves the cells in which this schedule makes much happen that the mesh did not foresee."""
        middles = (schedule.edges[:-1] + schedule.edges[1:]) / 2
        halves = self._activity(self.course(schedule), np.union1d(schedule.edges, middles))
        return schedule.on(np.union1d(schedule.edges, middles[halves.reshape(-1, 2).sum(axis=1) > 3]))

    def mesh(self) -> Array:
        """Cells over which little changes, whether vaccination is absent or slight."""
        times = np.linspace(0, self.horizon, 2001)
        activity = np.maximum(*(self._activity(c, times) for c in (self.idle, self.course(self.constant(0.1)))))
        activity = np.maximum(activity, self._forcing(times))
        progress = np.append(0, np.cumsum(activity + (30 if self.rate_limit else 12) / len(activity)))
        edges = np.interp(np.linspace(0, progress[-1], min(int(progress[-1]) + 2, MOST_CELLS)), progress, times)
        fixed = np.array([0, self.horizon, *(time for w in self.windows for time in (w.start, w.end))])
        # A corner within rounding of another edge would leave a cell of no width.
        fixed = np.append(fixed, [time for time in self.corners if np.abs(fixed - time).min() > 1e-9 * self.horizon])
        apart = np.abs(edges[:, None] - fixed).min(axis=1) > 0.3 * np.gradient(edges)
        return np.union1d(edges[apart], fixed)

    def membership(self, edges: Array) -> Array:
        """(window, cell)."""
        middles = (edges[:-1] + edges[1:]) / 2
        return np.array([(middles > w.start) & (middles < w.end) for w in self.windows], float).reshape(
            -1, len(middles)
        )


def timed_decisions(scenario: Scenario) -> list[str]:
    """Open decisions that act through rates alone; shares stay as they are set, also those taken at an age."""
    model = scenario.model
    once = model.needs(*(flow.amount for flow in model.share_flows), *model.initial.values())
    once |= {name for name in model.decisions if model.ageing and model.acts_at_set_ages(name)}
    once |= model.needs(*(flow.amount for flow in model.flows if flow.at_age is not None))
    running = model.needs(*(flow.amount for flow in model.rate_flows))
    return [n for n, d in model.decisions.items() if n in running - once and n not in scenario.held and d.high > d.low]
