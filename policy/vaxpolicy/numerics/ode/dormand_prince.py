"""The explicit Runge-Kutta pair of order 8 by Dormand and Prince (Hairer, Norsett and Wanner 1993), compiled.

It solves x' = f(x, p) for an f that is already machine code. Epidemics are smooth and seldom stiff, so at
tight tolerances a high order takes the fewest steps. A stiff run uses up its steps and reports failure.

Several runs go side by side, one in each lane of the processor's vectors. Each has its own clock and length of
step, so its result is the same to the last digit whatever runs beside it.
"""

import ctypes
from functools import cache, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.interrupts import stop_if_interrupted
from vaxpolicy.numerics.machine_code import Compiled
from vaxpolicy.numerics.ode.writer import INDEX, POINTER, Value, Writer

STAGES = 12
WEIGHTS = np.vstack([DOP853.A, DOP853.B])
BLOCK = 8
"""Stages are summed this many doubles at a time, whether those are lanes or the states of a single run."""
AT_THE_STOP, MOST_TRIALS = 1e-9, 40
"""How near to 0 the logarithm of the stop is brought, and in how many steps at most."""


class Shape(NamedTuple):
    read: int
    """The rates depend on only so many of the first states."""
    first_controlled: int
    controlled: int
    """So many states, from that one on, bear on the length of a step."""


def integrate(
    address: int,
    lanes: int,
    shape: Shape,
    starts: Array,
    constants: Array,
    times: Array,
    tolerance: float,
    most_steps: int,
) -> Array:
    """(row, time, state) at each row's rising times, from time 0; NaN from where a run gives up.

    The function at `address` writes the rates of change and then a stop. Once that reaches 1, the state holds still.
    """
    (rows, size), count = starts.shape, times.shape[1]
    packs = -(-rows // lanes)
    given = [_packed(values, packs, lanes) for values in (starts, constants, times)]
    paths, limits = np.empty((packs, count, size, lanes)), np.repeat([tolerance, most_steps], lanes)
    blocks, blocks_read = (-(-entries * lanes // BLOCK) for entries in (size + 1, shape.read))
    work = _aligned((STAGES + 3) * blocks * BLOCK)
    _, run = _compiled(lanes)
    places = [(array.ctypes.data, array.nbytes // max(packs, 1)) for array in (*given, paths)]
    shared = (
        limits.ctypes.data,
        work.ctypes.data,
        size,
        shape.first_controlled,
        shape.controlled,
        count,
        blocks,
        blocks_read,
    )
    for pack in range(packs):
        run(address, *[first + pack * stride for first, stride in places], *shared)
        stop_if_interrupted()
    return paths.transpose(0, 3, 1, 2).reshape(packs * lanes, count, size)[:rows]


def _packed(values: Array, packs: int, lanes: int) -> Array:
    """(pack, entry, lane). The last row fills any spare lanes."""
    filled = values.take(np.arange(packs * lanes), axis=0, mode="clip")
    packed = _aligned(filled.size).reshape(packs, values.shape[1], lanes)
    packed[:] = filled.reshape(packs, lanes, values.shape[1]).transpose(0, 2, 1)
    return packed


def _aligned(size: int) -> Array:
    """A block that straddles two lines of the cache takes twice as long to read."""
    spare = np.zeros(size + BLOCK)
    return spare[-spare.ctypes.data // spare.itemsize % BLOCK :][:size]


@cache
def _compiled(lanes: int) -> tuple[Compiled, Any]:
    """The engine, which must outlive the function, and the function."""
    writers = _step(), _Run(lanes).code
    declarations = sorted(writers[1].declarations)
    engine = Compiled("\n".join([*declarations, *(writer.text for writer in writers)]))
    kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 7, *[ctypes.c_int64] * 6)
    return engine, kind(engine.address)


def _laid_out(work: Value, blocks: Value) -> list[Value]:
    """The state, the state after a step, and the slope at each stage, of which the last is that after the step."""
    return [work.onward(blocks * (BLOCK * n)) for n in range(STAGES + 3)]


def _weighted(weights: Array, slopes: list[Value], n: Value) -> Value:
    return reduce(add, (slope[n] * float(weight) for weight, slope in zip(weights, slopes) if weight))


def _step() -> Writer:
    """From the state and its slope, fills in the other stages, the new state and its slope."""
    code = Writer("step", BLOCK, [POINTER, POINTER, POINTER, INDEX, INDEX, f"<{BLOCK} x double>"])
    rates, constants, work, blocks, blocks_read, length = code.arguments
    state, moved, *slopes = _laid_out(work, blocks)
    for stage in range(1, STAGES + 1):
        with code.each(blocks if stage == STAGES else blocks_read) as n:
            moved[n] = state[n] + length * _weighted(WEIGHTS[stage], slopes, n)
        code.call(rates.name, moved, constants, slopes[stage])
    return code


class _Run:
    """Writes the function that takes one pack of runs through all their times."""

    def __init__(self, lanes: int) -> None:
        self.code = code = Writer("kernel", lanes, [POINTER] * 7 + [INDEX] * 6)
        self.rates, start, self.constants, times, path, limits, self.work, *sizes = code.arguments
        self.size, self.first_controlled, self.controlled, count, self.blocks, self.blocks_read = sizes
        self.state, self.moved, *self.slopes = _laid_out(self.work, self.blocks)
        with code.each(self.size) as n:
            self.state[n] = start[n]
        code.call(self.rates.name, self.state, self.constants, self.slopes[0])
        self.tolerance, self.steps_left = limits[0], code.variable(limits[1])
        self.time, self.proposed = code.variable(0.0), code.variable(self._first_length())
        # The length of a step that went past the stop, and the stop after it; 0 where there was none.
        self.too_long, self.overshoot = code.variable(0.0), code.variable(0.0)
        with code.each(count) as row:
            target = times[row]
            self.steps_left[0] += 1
            with code.while_any(lambda: (self.time[0] < target) & self._can_go_on()) as live:
                self._try_a_step(live, target)
            self._land_on_the_stop()
            has_arrived = self.time[0] >= target
            with code.each(self.size) as n:
                path[row * self.size + n] = code.where(has_arrived, self.state[n], np.nan)

    def _can_go_on(self) -> Value:
        time = self.time[0]
        return (self.steps_left[0] > 0) & (time + self.proposed[0] > time) & (self.too_long[0] <= 0)

    def _first_length(self) -> Value:
        code, fastest = self.code, self.code.variable(0.0)
        with code.each(self.controlled, self.first_controlled) as n:
            fastest[0] = code.apply("maxnum", fastest[0], abs(self.slopes[0][n]) / (abs(self.state[n]) + 0.01))
        return code.of(0.01) / (fastest[0] + 1e-100)

    def _take(self, length: Value) -> Value:
        """Gives the stop after the step."""
        lengths = self.code.spread(length, BLOCK)
        self.code.call("@step", self.rates, self.constants, self.work, self.blocks, self.blocks_read, lengths)
        return self.slopes[STAGES][self.size]

    def _keep(self, lanes: Value) -> None:
        code, first, last = self.code, self.slopes[0], self.slopes[STAGES]
        with code.each(self.size + 1) as n:
            self.state[n] = code.where(lanes, self.moved[n], self.state[n])
            first[n] = code.where(lanes, last[n], first[n])

    def _error(self, length: Value) -> Value:
        """Hairer's blend of the two embedded estimates, in units of the tolerance."""
        code = self.code
        fifth, third, count = (code.variable(0.0) for _ in range(3))
        with code.each(self.controlled, self.first_controlled) as n:
            allowed = self.tolerance * (code.apply("maxnum", abs(self.state[n]), abs(self.moved[n])) + 0.01)
            for total, weights in ((fifth, DOP853.E5), (third, DOP853.E3)):
                relative = _weighted(weights, self.slopes, n) / allowed
                total[0] += relative * relative
            count[0] += 1
        blend = length * fifth[0] / code.apply("sqrt", (fifth[0] + third[0] * 0.01) * count[0])
        return code.where(fifth[0] <= 0, 0.0, blend)

    def _try_a_step(self, live: Value, target: Value) -> None:
        code, time, proposed = self.code, self.time[0], self.proposed[0]
        arrives = time + proposed >= target
        length = code.where(live, code.where(arrives, target - time, proposed), 0.0)
        stop, error = self._take(length), self._error(length)
        is_good = live & (error <= 1)
        is_past, is_kept = is_good & (stop >= 1), is_good & ~(stop >= 1)
        self._keep(is_kept)
        eighth_root = code.apply("sqrt", code.apply("sqrt", code.apply("sqrt", error + 1e-30)))
        # LLVM's maxnum passes over NaN, so an undefined error shortens the step.
        following = length * code.apply("minnum", code.apply("maxnum", code.of(0.85) / eighth_root, 0.2), 6.0)
        # A step that was cut short to land on a time says little about the next.
        following = code.where(arrives & (following > length), code.apply("maxnum", following, proposed), following)
        self.proposed[0] = code.where(live, following, proposed)
        self.time[0] = code.where(is_kept, code.where(arrives, target, time + length), time)
        self.steps_left[0] -= code.where(live, 1.0, 0.0)
        self.too_long[0] = code.where(is_past, length, self.too_long[0])
        self.overshoot[0] = code.where(is_past, stop, self.overshoot[0])

    def _land_on_the_stop(self) -> None:
        """Retakes the steps that went past it so that they end where it is 1, by false position on its logarithm."""
        code = self.code
        with code.while_any(lambda: self.too_long[0] > 0) as is_past:
            short, long, trial = code.variable(0.0), code.variable(self.too_long[0]), code.variable(0.0)
            before = code.variable(code.apply("log", self.slopes[0][self.size]))
            after = code.variable(code.apply("log", self.overshoot[0]))
            trials_left = code.variable(code.where(is_past, MOST_TRIALS, 0.0))
            with code.while_any(lambda: trials_left[0] > 0) as live:
                share = code.apply("minnum", code.apply("maxnum", before[0] / (before[0] - after[0]), 0.001), 0.999)
                trial[0] = code.where(live, short[0] + (long[0] - short[0]) * share, trial[0])
                reached = code.apply("log", self._take(trial[0]))
                trials_left[0] = code.where(abs(reached) > AT_THE_STOP, trials_left[0] - 1, 0.0)
                for is_replaced, end, there in ((reached < 0, short, before), (reached >= 0, long, after)):
                    end[0] = code.where(is_replaced, trial[0], end[0])
                    there[0] = code.where(is_replaced, reached, there[0])
            self._keep(is_past)
            self.time[0], self.too_long[0] = code.where(is_past, np.inf, self.time[0]), code.of(0.0)
