"""When things happen: the times of campaigns, the corners of tables, and the period over which they repeat."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.expression import Expression
from vaxpolicy.definition.model.model import CLOCK, Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.equations import Equations, by_name, equations_at
from vaxpolicy.errors import InputError
from vaxpolicy.numerics.ode.system import Events

MOST_EVENTS = 100_000
MOST_REPEATS = 60
"""Campaigns and seasons that fall in step again only after more of either than this have no usable period."""
SAME_TIME = 1e-11
"""Relative. A campaign this near the end of a run belongs to the time after it."""
SAME_RATE = 1e-7
"""Relative. A rate that differs by less after one period is taken to repeat."""
UNEVEN = (np.arange(1, 38) * 0.6180339887) % 1
"""Shares of a stretch of time that no plain seasonal pattern keeps step with."""


class Timetable:
    """Under one row of parameters."""

    def __init__(self, scenario: Scenario, parameters: Array | None = None) -> None:
        self.scenario, self.model = scenario, scenario.model
        self._constants = equations_at(scenario, scenario.coverage, parameters=parameters)
        self.own_period = self._time(self.model.period)
        """The file's `period`; 0 if it has none."""
        self.firsts = [self._time(campaign.at) for campaign in self.model.campaigns]
        self.gaps = [self._time(campaign.every) for campaign in self.model.campaigns]

    def _time(self, expression: Expression | None) -> float:
        return float(np.max(self._constants.value(expression)))

    @property
    def period(self) -> float:
        """The least time after which the rates and every campaign repeat; 0 if nothing says that they do."""
        lengths = [length for length in (self.own_period, *self.gaps) if length]
        period = lengths[0] if lengths else 0.0
        for length in lengths[1:]:
            ratio = Fraction(period / length).limit_denominator(MOST_REPEATS)
            if not math.isclose(ratio, period / length, rel_tol=1e-9):
                raise InputError(
                    f"{self.model.origin}: period: what repeats every {period:g} and every {length:g} never falls in "
                    "step again. Make one a plain multiple or fraction of the other."
                )
            period *= ratio.denominator
        return period

    def events(self, start: float, end: float | None) -> Events:
        """From one time up to but not including another; without an end, all that happen only once."""
        last = math.inf if end is None else end * (1 - SAME_TIME)
        found: list[tuple[float, int | None]] = []
        for corner in self.model.corners:
            found += [(time, None) for time in self._times(corner, self.own_period, last)]
        for n, (first, gap) in enumerate(zip(self.firsts, self.gaps)):
            found += [(time, n) for time in self._times(first, gap, last)]
        due = [(max(time, start), jump) for time, jump in found if time >= start * (1 - SAME_TIME)]
        return sorted(due, key=lambda event: event[0])

    def in_one_period(self) -> Events:
        """As it goes on for ever: campaigns that happen once are long past."""
        period, found = self.period, []
        timed = [(corner, self.own_period, None) for corner in self.model.corners]
        for first, gap, jump in [*timed, *zip(self.firsts, self.gaps, range(len(self.gaps)))]:
            if gap:
                phase = max(first - gap * math.floor(first / gap + SAME_TIME), 0)
                found += [(time, jump) for time in self._times(phase, gap, period * (1 - SAME_TIME))]
        return sorted(found, key=lambda event: event[0])

    def _times(self, first: float, gap: float, last: float) -> Iterator[float]:
        if first >= last:
            return
        count = math.ceil((last - first) / gap) if gap and last < math.inf else 1
        if count > MOST_EVENTS:
            raise InputError(
                f"{self.model.origin}: something that repeats every {gap:g} would happen {count:,} times by "
                f"{self.model.time_unit} {last:.6g}. The limit is {MOST_EVENTS:,}."
            )
        yield from (first + n * gap for n in range(count))


def events_of(scenario: Scenario, parameters: Array, end: float | None, start: float = 0.0) -> Events:
    if not (scenario.model.campaigns or scenario.model.corners):
        return ()
    return Timetable(scenario, parameters).events(start, end)


def clocked(model: Model) -> list[tuple[str, Expression]]:
    """The rates, shares and costs that read the time, each with its place."""
    found = [(flow.place, e) for flow in model.flows for e in flow.expressions if flow not in model.share_flows]
    found += [(f"{model.origin}: {place}", e) for place, e in model.running_weights]
    return [(place, expression) for place, expression in found if model.reads(expression, [CLOCK])]


def at_times(scenario: Scenario, coverage: Array, parameters: Array, times: Array) -> Equations:
    """The plain equations at a made-up state, with values of shape (row, time, group)."""
    model, count = scenario.model, scenario.group_count
    trial = np.linspace(0.5, 1, len(model.compartments) * count) / len(model.compartments)
    constants = equations_at(scenario, coverage, parameters=parameters[:, None])
    return constants.given({CLOCK: times[:, None], **by_name(model.compartments, trial, count)})


def first_to_differ(scenario: Scenario, parameters: Array, times: Array, others: Array) -> tuple[str, str] | None:
    """The place and text of the first expression whose values at two sets of times are not the same."""
    with np.errstate(all="ignore"):
        coverage = np.mean(scenario.bounds, axis=0)
        now, then = (at_times(scenario, coverage, parameters, moments) for moments in (times, others))
        for place, expression in clocked(scenario.model):
            values = now.value(expression)
            if not np.allclose(values, then.value(expression), rtol=0, atol=SAME_RATE * np.abs(values).max()):
                return place, expression.text
    return None


def is_forced(scenario: Scenario, parameters: Array | None = None) -> bool:
    """Whether some rate really changes with time, under any of these rows. A seasonal swing may be set to 0."""
    if not scenario.model.reads_the_clock:
        return False
    times = np.concatenate([np.outer(10.0 ** np.arange(-1, 5), UNEVEN[::3]).ravel(), scenario.model.corners])
    rows = scenario.parameters[None] if parameters is None else parameters
    return first_to_differ(scenario, rows, times, 0 * times) is not None


def has_repeated_campaigns(scenario: Scenario, coverage: Array, parameters: Array | None = None) -> bool:
    """Whether any of them moves people at this coverage."""
    rows = scenario.parameters[None] if parameters is None else parameters
    equations = at_times(scenario, coverage, rows, UNEVEN)
    return any(np.any(equations.value(flow.amount)) for flow in scenario.model.flows if flow.every)


def require_a_true_period(scenario: Scenario) -> None:
    model, table = scenario.model, Timetable(scenario)
    period = table.own_period or table.period
    if not period or model.regime != "endemic":
        return
    times = period * np.append(UNEVEN, 3 + UNEVEN)
    if differing := first_to_differ(scenario, scenario.parameters[None], times, times + period):
        named = f"period = {period:g}" if table.own_period else f"the {period:g} that 'every' implies as the period"
        raise InputError(
            f"{differing[0]}: '{differing[1]}' does not repeat after {named}. Give the time after which every rate "
            "repeats as 'period'."
        )
    if not model.reads_the_clock and not math.isclose(table.period, period):
        raise InputError(
            f"{model.origin}: period: the campaigns do not repeat after {period:g}. Leave 'period' out, or make it a "
            "multiple of 'every'."
        )
