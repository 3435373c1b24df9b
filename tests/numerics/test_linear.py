import casadi as ca
import numpy as np
import pytest
from pytest import approx

from vaxpolicy.numerics.linear import MANY_SYSTEMS, SolvingKernel, solve_rows
from vaxpolicy.numerics.spectral import spectral_radii


@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_bad_row_spoils_no_other(size):
    random = np.random.default_rng(size)
    matrices, right = random.normal(size=(MANY_SYSTEMS, size, size)), random.normal(size=(MANY_SYSTEMS, size))
    matrices[0], matrices[1], matrices[2, 0, 0], matrices[3, 0, 0] = np.nan, 0, 0, 1e-14
    found = solve_rows(matrices, right)
    assert np.isnan(found[0]).all()
    assert found[1:] == approx((np.linalg.pinv(matrices[1:]) @ right[1:, :, None])[..., 0], rel=1e-8)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("rows", [5, MANY_SYSTEMS])
def test_a_sparse_solve_and_its_determinant(kind, rows):
    x = kind.sym("x", 6)
    matrix = ca.diag(x) + ca.sparsify(ca.DM(np.eye(6, k=1) + np.eye(6, k=-5)))
    right = ca.horzcat(x**2, ca.DM.ones(6))
    kernel = SolvingKernel([x], matrix, right, lambda y: [x[0] < 9, y[:, 0], y[:, 1]], np.arange(6) < 2, signed=True)
    values = np.random.default_rng(0).normal(size=(rows, 6))
    values[0, 3], values[1, 4] = 0, 1e-13
    matrices = values[:, None] * np.eye(6) + np.eye(6, k=1) + np.eye(6, k=-5)
    _, first, second, sign = kernel(values)
    expected = np.linalg.solve(matrices, np.stack([values**2, np.ones(values.shape)], axis=2))
    assert np.stack([first, second], axis=2) == approx(expected, rel=1e-8, abs=1e-10)
    assert (sign[:, 0] == (np.linalg.det(matrices) >= 0)).all()


@pytest.mark.parametrize("size", [2, 3, 6])
def test_radii_of_cycles_ties_and_groups_that_never_meet(size):
    random = np.random.default_rng(size)
    shape = (2 * MANY_SYSTEMS, size, size)
    matrices = random.lognormal(0, 2, shape) * (random.uniform(size=shape) < 0.5)
    matrices[:5] = [np.nan * np.eye(size), 0 * np.eye(size), np.eye(size, k=1), -np.eye(size), np.eye(size)[::-1]]
    matrices[5:21] = [np.diag([1 + 10.0**-n, *[1] * (size - 1)]) for n in range(16)]
    found = spectral_radii(matrices)
    assert np.isnan(found[0])
    assert found[1:] == approx(np.abs(np.linalg.eigvals(matrices[1:])).max(axis=1), rel=1e-12, abs=1e-15)
