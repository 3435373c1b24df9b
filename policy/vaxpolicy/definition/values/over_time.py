"""A parameter as a table over time, written into the model as a definition that reads the clock.

With values v_i at times t_i it is v_0 + sum_i (v_i - v_(i-1)) min(max(1 + (t - t_i) / w_i, 0), 1): ramps that end at
each time. w_i is the time since the one before, or a sliver of that for steps. Every number system can evaluate
this, so no solver needs to know of tables. With a period, t is wrapped, and a last ramp leads back to v_0.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from vaxpolicy.definition.expression import ExpressionError, Step, calculate, of_steps
from vaxpolicy.definition.model.model import CLOCK, Course, Model, Quantity
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import InputError
from vaxpolicy.tables.selection import PARTS

SLIVER = 1e-9
"""The width of a step, as a share of the time since the one before."""
MOST_TIMES = 1000


def read_course(table: Section, name: str, declared: Quantity) -> Course:
    entry = table.table(name)
    if "file" in entry:
        entry.only("file", *PARTS, "time", "between", "decimal")
        times, values = _from_file(table, name)
    else:
        entry.only("times", "values", "between")
        times, values = entry.numbers("times"), entry.numbers("values")
    if len(times) != len(values):
        raise table.error(name, f"there are {len(times)} times, but {len(values)} values.")
    if not 2 <= len(times) <= MOST_TIMES:
        raise table.error(name, f"a table over time needs from 2 to {MOST_TIMES:,} times, not {len(times):,}.")
    for earlier, later in pairwise(times):
        if not later > earlier:
            raise table.error(name, f"the times must rise, but {later:g} follows {earlier:g}.")
    for value in values:
        table.as_number(name, value, least=declared.low, most=declared.high)
    return Course(declared, times, values, entry.text("between", "linear", ("linear", "steps")), table.where(name))


def _from_file(table: Section, name: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    from vaxpolicy.tables.series.course import read_over_time

    entry = table.table(name)
    part = {key: entry.raw(key) for key in ("file", *PARTS) if key in entry}
    selection = replace(table, data={name: part}).selection(name)
    return read_over_time(selection, entry.heading("time") or "", entry.text("decimal", None, (".", ",")))


def without_courses(model: Model) -> Model:
    """With each table over time a plain parameter again."""
    if not model.courses:
        return model
    return replace(
        model,
        parameters={**model.parameters, **{name: course.declared for name, course in model.courses.items()}},
        definitions={name: meaning for name, meaning in model.definitions.items() if name not in model.courses},
        courses={},
        corners=(),
    )


def with_courses(model: Model, courses: Mapping[str, Course], values: Mapping[str, float]) -> Model:
    """`values` are those of the parameters, which may set the period."""
    if not courses:
        return model
    timings = [expression for flow in model.flows for expression in (flow.at, flow.every)]
    for name in model.needs(model.discount, model.horizon, model.period, *timings) & courses.keys():
        cause = f"{name} sets a discount, a horizon, a period or a campaign's time, which cannot change over time."
        raise InputError(f"{courses[name].place}: {cause}")
    period, length = _period(model, values)
    for course in courses.values() if period else ():
        if course.times[0] < 0 or course.times[-1] > length * (1 + SLIVER):
            raise InputError(
                f"{course.place}: the model repeats, so the times must lie from 0 to its period, {length:g}."
            )
    tabled = {name: of_steps("a table over time", _steps(course, period)) for name, course in courses.items()}
    corners = {time % length if period else time for course in courses.values() for time in course.times}
    return replace(
        model,
        parameters={name: declared for name, declared in model.parameters.items() if name not in courses},
        definitions={**tabled, **model.definitions},
        courses=dict(courses),
        corners=tuple(sorted(time for time in corners if time >= 0)),
    )


def _period(model: Model, values: Mapping[str, float]) -> tuple[list[Step], float]:
    """In parameters alone, since the tables come before every other definition."""
    period = model.period
    if not period:
        return [], 0.0
    for name, meaning in reversed(list(model.definitions.items())):
        period = period.substituted({name: meaning.steps})
    try:
        length = calculate(period, values)
    except ExpressionError as error:
        raise InputError(f"{model.origin}: period: {error}") from None
    if not length > 0:
        raise InputError(f"{model.origin}: period: this must be above 0, not {length:g}.")
    return list(period.steps), length


def _steps(course: Course, period: list[Step]) -> list[Step]:
    first, values = course.times[0], course.values
    since: list[Step] = [("name", CLOCK), ("number", first), ("-", None)]
    if period:
        since = [*since, *period, *since, *period, ("/", None), ("floor", 1), ("*", None), ("-", None)]
    share = SLIVER if course.between == "steps" else 1.0

    def ramp(rise: float, end: list[Step], width: list[Step]) -> list[Step]:
        along = [*since, *end, ("-", None), *width, ("/", None), ("number", 1.0), ("+", None)]
        return [*along, *_between(0.0, 1.0), ("number", rise), ("*", None), ("+", None)] if rise else []

    steps: list[Step] = [("number", values[0])]
    for (start, end), (before, after) in zip(pairwise(course.times), pairwise(values)):
        steps += ramp(after - before, [("number", end - first)], [("number", share * (end - start))])
    if period:
        span = course.times[-1] - first
        rest = [*period, ("number", span), ("-", None), ("number", share), ("*", None)]
        steps += ramp(values[0] - values[-1], period, [*rest, ("number", SLIVER**1.5 * span), ("max", 2)])
    # Rounding must not take a rate that falls to 0 below it.
    return [*steps, *_between(min(values), max(values))]


def _between(low: float, high: float) -> list[Step]:
    return [("number", low), ("max", 2), ("number", high), ("min", 2)]
