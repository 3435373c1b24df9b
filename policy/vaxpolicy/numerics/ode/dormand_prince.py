"""The explicit Runge-Kutta pair of order 8 by Dormand and Prince (Hairer, Norsett and Wanner 1993), compiled.

It solves x' = f(x, p) for an f that is already machine code. Epidemics are smooth and seldom stiff, so at
tight tolerances a high order takes the fewest steps. A stiff run uses up its steps and reports failure.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy.integrate import DOP853

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.jit import compiled

STAGES = 12
WEIGHTS, E3, E5 = np.vstack([DOP853.A, DOP853.B]), np.array(DOP853.E3), np.array(DOP853.E5)
FEW_STATES = 8
"""Up to here, summing each state's stages in turn beats loops over all the states, which are slow to start."""


@intrinsic
def _call(_: Any, address: Any, state: Any, constants: Any, rates: Any) -> Any:
    """Calls the machine code at an address with pointers to three arrays."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.DoubleType().as_pointer()] * 3)
        arrays = [context.make_array(t)(context, builder, v) for t, v in zip(signature.args[1:], values[1:])]
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [array.data for array in arrays])

    return types.void(address, state, constants, rates), generate


@compiled(error_model="numpy")
def _step(address: int, state: Array, constants: Array, length: float, slopes: Array, moved: Array) -> None:
    """From slopes[0], fills in the other stages, the new state, and its slope as the last row."""
    for stage in range(1, STAGES + 1):
        if len(state) <= FEW_STATES:
            for n in range(len(state)):
                total = 0.0
                for earlier in range(stage):
                    total += WEIGHTS[stage, earlier] * slopes[earlier, n]
                moved[n] = state[n] + length * total
        else:
            moved[:] = 0.0
            for earlier in range(stage):
                weight = WEIGHTS[stage, earlier]
                if weight != 0:
                    for n in range(len(state)):
                        moved[n] += weight * slopes[earlier, n]
            for n in range(len(state)):
                moved[n] = state[n] + length * moved[n]
        _call(address, moved, constants, slopes[stage])


@compiled(error_model="numpy")
def _error(state: Array, moved: Array, slopes: Array, length: float, controlled: int, tolerance: float) -> float:
    """Hairer's blend of the two embedded estimates, in units of the tolerance."""
    fifth, third = 0.0, 0.0
    for n in range(controlled):
        high, low = 0.0, 0.0
        for stage in range(STAGES + 1):
            high += E5[stage] * slopes[stage, n]
            low += E3[stage] * slopes[stage, n]
        allowed = tolerance * (0.01 + max(abs(state[n]), abs(moved[n])))
        fifth += (high / allowed) ** 2
        third += (low / allowed) ** 2
    return 0.0 if fifth == 0 else length * fifth / np.sqrt((fifth + 0.01 * third) * controlled)


@compiled(error_model="numpy")
def _shorten_to_the_stop(
    address: int, state: Array, constants: Array, length: float, slopes: Array, moved: Array
) -> None:
    """Retakes a step so that it ends where the stop reaches 1, by false position on its logarithm."""
    short, long = 0.0, length
    before, after = np.log(slopes[0, -1]), np.log(slopes[STAGES, -1])
    for _ in range(40):
        trial = short + (long - short) * min(max(before / (before - after), 0.001), 0.999)
        _step(address, state, constants, trial, slopes, moved)
        reached = np.log(slopes[STAGES, -1])
        if not abs(reached) > 1e-9:
            return
        if reached < 0:
            short, before = trial, reached
        else:
            long, after = trial, reached


@compiled(error_model="numpy")
def integrate(
    address: int, start: Array, constants: Array, times: Array, controlled: int, tolerance: float, most_steps: int
) -> Array:
    """The states at rising times, from time 0; NaN from where it gives up.

    The function writes the rates of change and then a stop. Once that reaches 1, the state holds still.
    Only the first `controlled` states bear on the length of a step.
    """
    path = np.full((len(times), len(start)), np.nan)
    state, moved = start.copy(), start.copy()
    slopes = np.zeros((STAGES + 1, len(start) + 1))
    _call(address, state, constants, slopes[0])
    proposed = 0.01 / (np.max(np.abs(slopes[0, :controlled]) / (0.01 + np.abs(state[:controlled]))) + 1e-100)
    time, steps, stopped = 0.0, 0, False
    for row, target in enumerate(times):
        while time < target and not stopped:
            steps += 1
            if steps > most_steps + row or not time + proposed > time:
                return path
            arrives = time + proposed >= target
            length = target - time if arrives else proposed
            _step(address, state, constants, length, slopes, moved)
            error = _error(state, moved, slopes, length, controlled, tolerance)
            if not error <= 1:
                proposed = length * (max(0.2, 0.85 * error**-0.125) if error > 1 else 0.2)
                continue
            if slopes[STAGES, -1] >= 1:
                _shorten_to_the_stop(address, state, constants, length, slopes, moved)
                stopped = True
            grown = length * min(6.0, 0.85 * (error + 1e-30) ** -0.125)
            # A step that was cut short to land on a time says little about the next.
            proposed = max(grown, proposed) if arrives and grown > length else grown
            time = target if arrives else time + length
            # Loops, because Numba's assignment to a slice costs as much as a stage of a small system.
            for n in range(len(state)):
                state[n], slopes[0, n] = moved[n], slopes[STAGES, n]
            slopes[0, -1] = slopes[STAGES, -1]
        for n in range(len(state)):
            path[row, n] = state[n]
    return path


@compiled(error_model="numpy")
def integrate_rows(
    address: int, starts: Array, constants: Array, times: Array, controlled: int, tolerance: float, most_steps: int
) -> Array:
    """The same for each row of starts and constants, without a return to Python between them."""
    paths = np.empty((len(starts), len(times), starts.shape[1]))
    for row in range(len(starts)):
        paths[row] = integrate(address, starts[row], constants[row], times, controlled, tolerance, most_steps)
    return paths
