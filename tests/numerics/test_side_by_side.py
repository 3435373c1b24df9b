"""Runs that are integrated together, against closed forms and against the same runs alone."""

import casadi as ca
import numpy as np
import pytest

from vaxpolicy.numerics.ode.system import Ode

RATES = np.linspace(0.2, 3, 11)[:, None]
STARTS = np.tile([0.0, 1.0], (len(RATES), 1))


def decay(floor=0.0):
    """A total that no rate reads, and then the amount that it adds up. A jump doubles the amount."""
    state, rate = ca.SX.sym("state", 2), ca.SX.sym("rate")
    rates, doubled = ca.vertcat(state[1], -rate * state[1]), ca.vertcat(state[0], 2 * state[1])
    return Ode(state, rate, rates, 1e-11, True, floor / state[1], [doubled])


def test_each_row_has_its_own_end_and_only_the_jumps_before_it():
    ends = np.linspace(0.5, 3, len(RATES))[:, None]
    found = decay().advance_rows(STARTS, RATES, ends, [(1.0, 0), (2.1, 0)])
    assert found[:, :, 1] == pytest.approx(np.exp(-RATES * ends) * 2.0 ** (1 * (ends >= 1) + (ends >= 2.1)), rel=1e-8)


def test_each_row_stops_at_its_own_moment_with_the_digits_it_has_alone():
    times = np.array([0.5, 2.0, 6.0])
    found, alone = decay(0.1).advance_rows(STARTS, RATES, times), decay(0.1)
    left = np.maximum(np.exp(-RATES * times), 0.1)
    assert found == pytest.approx(np.stack([(1 - left) / RATES, left], axis=2), rel=1e-8)
    assert np.array_equal(found, [alone.advance(start, rate, times) for start, rate in zip(STARTS, RATES)])


def test_a_stiff_row_and_an_undefined_one_leave_the_others_alone():
    rates = np.array([[1.0], [1e8], [np.nan], [2.0]])
    totals = decay().advance_rows(STARTS[:4], rates, np.array([50.0]))[:, :, 0]
    assert totals == pytest.approx(1 / rates, rel=1e-5, nan_ok=True)
