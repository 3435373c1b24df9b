"""Machine code must give the interpreter's very bits, or results would depend on which process ran a chunk."""

import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

from vaxpolicy.numerics.kernel import Kernel

AWKWARD = [0.0, -0.0, 1.0, -1.0, np.nan, np.inf, -np.inf, 1e-310, 1e300]


def every_operation():
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    values = [x + y, x - y, x * y + x, x / y, -x, x**2, 2 * x, 1 / x, x**y, x**0.3, ca.fmin(x, y), ca.fmax(x, y)]
    values += [f(x) for f in (ca.exp, ca.expm1, ca.log, ca.sqrt, ca.sin, ca.cos, ca.floor, ca.fabs, ca.sign)]
    values += [x < y, x <= y, x == y, x != y, ca.logic_not(x), ca.if_else(x > y, x, y), ca.SX(3), ca.SX(1, 1), x]
    return Kernel([x, y], [ca.vertcat(*values)])


def test_every_operation_is_compiled_exactly():
    values = np.array([*AWKWARD, *np.random.default_rng(0).normal(0, 3, 20)])
    x, y = (grid.reshape(-1, 1) for grid in np.meshgrid(values, values))
    kernel = every_operation()
    (interpreted,) = kernel(x, y)
    assert kernel.compile(x, y)
    assert np.array_equal(kernel._run(kernel._loop, (x, y))[0], interpreted, equal_nan=True)


@pytest.mark.parametrize("rows", [1, 7, 8, 9, 61])
def test_matrices_are_compiled_exactly_for_any_rows_and_strides(rows):
    random = np.random.default_rng(rows)
    x, scale, unused = ca.MX.sym("x", 10), ca.MX.sym("scale"), ca.MX.sym("unused", 0)
    force = ca.mtimes(ca.DM(random.uniform(size=(5, 5))), x[:5]) * scale
    change = ca.vertcat(force * x[5:], (x[5:] + scale) - scale, ca.sum1(x))
    kernel = Kernel([x, scale, unused], [change, ca.jacobian(change, x)], matrices=[1])
    inputs = random.normal(size=(10, 2 * rows)).T[::-2], np.broadcast_to(3, (rows, 1)), np.zeros((rows, 0))
    interpreted = kernel(*inputs)
    assert kernel.compile(*inputs)
    for ours, theirs in zip(kernel._run(kernel._loop, inputs), interpreted):
        assert np.array_equal(ours, theirs) and ours.strides == theirs.strides


def test_what_cannot_be_compiled_stays_with_the_interpreter():
    x = ca.SX.sym("x")
    kernel, values = Kernel([x], [ca.erf(x)]), np.zeros((3, 1))
    assert not kernel.compile(values)
    assert np.array_equal(kernel(values)[0], values)


def test_one_comparison_loads_no_compiler():
    script = "import sys, vaxpolicy; vaxpolicy.compare('hpv'); assert 'llvmlite' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
