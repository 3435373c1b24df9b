"""Steady states with waning and boosting, as roots of one equation in the force of infection.

With force x, death rate mu and relative susceptibility k(tau) at time tau since a dose or a boost, the share that
is still alive and unexposed is exp(-mu tau - x K(tau)), where K is the integral of k. Integrals over tau are by
Gauss-Legendre quadrature, on panels that end at the steps of k. The steady-state equation (see `WaningModel`) is
linear in coverage, so one table of forces, with the folds among them, brackets the roots for every coverage.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from vaxpolicy.arrays import Array
from vaxpolicy.definition.expression import Expression, ExpressionError, calculate
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.model.waning import ROLES, Waning
from vaxpolicy.epidemic.flows.equations import numpy_arithmetic
from vaxpolicy.numerics.roots import bracketed_roots

LIFETIMES = 45.0
"""Time since vaccination is followed for this many mean lifetimes, by when a share of 3e-20 is alive."""
NODES, WEIGHTS = legendre.leggauss(10)
# From values at the nodes to Legendre coefficients, and to the integral from -1 up to each node.
_TO_SERIES = np.linalg.inv(legendre.legvander(NODES, 9))
_RUNNING = legendre.legvander(NODES, 10) @ legendre.legint(_TO_SERIES, lbnd=-1)
TAIL = 1e-9
"""The most of a lifetime's exposure that the last panel may hold. More means that the integral has not converged."""
ROUGHNESS = 1e-11
"""A panel is halved while the last two Legendre terms of k on it exceed this share of a lifetime's exposure."""


class WaningModel:
    """One set of parameters. With force x, a steady state needs (1 - p) A(x) + p B(x) = 1, where A and B
    are the cases that one case causes through unvaccinated and through vaccinated newborns."""

    def __init__(self, model: Model, parameters: Array) -> None:
        self.details: Waning = model.details
        self.values = dict(zip(model.parameters, parameters.tolist()))
        self.role = {name: self._constant(name, e, *ROLES[name][1:]) for name, e in self.details.roles.items()}
        value = model.qaly_value
        self.qaly_value = self._constant("qaly_value", value, 0, np.inf) if value else 0.0
        self.mu, self.theta, self.w = (self.role[name] for name in ("birth_rate", "lifelong", "boosting"))
        self.r0 = self.role["transmission"] / (self.role["recovery"] + self.mu)
        self.r_subclinical = self.role["subclinical_transmission"] / (self.role["subclinical_recovery"] + self.mu)
        self.end = LIFETIMES / self.mu
        steps = [self._constant("k", until, 0, np.inf) for until, _ in self.details.pieces if until]
        if steps != sorted(steps):
            raise self.details.table.error("k", f"the 'until' times must rise, but they are {steps}.")
        self.steps = np.minimum([0.0, *steps, self.end], self.end)
        self.edges = self._resolving_edges()
        half = np.diff(self.edges)[:, None] / 2
        tau = self.edges[:-1, None] + half * (1 + NODES)
        k = self.k(tau)
        before = np.append(0, np.cumsum(k @ WEIGHTS * half[:, 0]))[:-1, None]
        self._exposure = (before + half * (k @ _RUNNING.T)).ravel()
        self._alive = (half * WEIGHTS * np.exp(-self.mu * tau)).ravel()
        self._k, self._tau = k.ravel(), tau.ravel()
        self._exposure_at_edges = before[:, 0]
        if (self._alive * self._k)[-len(NODES) :].sum() > TAIL * (self._alive @ self._k):
            raise self.details.table.error("k", "k grows so fast with tau that a lifetime's exposure is not finite.")

    def _constant(self, key: str, expression: Expression, least: float, most: float) -> float:
        try:
            value = calculate(expression, self.values)
        except ExpressionError as error:
            raise self.details.error(key, str(error)) from None
        if not least <= value <= most:
            rule = "a probability, between 0 and 1" if most == 1 else "above 0" if least else "0 or more"
            raise self.details.error(key, f"'{expression.text}' is {value:g}, but must be {rule}.")
        return value

    def burden(self, cost: str, qalys: str) -> float:
        """Two roles as one amount of money, which is how the game sees them."""
        return self.role[cost] + self.qaly_value * self.role[qalys]

    def k(self, tau: Array) -> Array:
        piece = np.clip(np.searchsorted(self.steps, tau, side="right") - 1, 0, len(self.steps) - 2)
        values = np.empty(tau.shape)
        for n, (_, expression) in enumerate(self.details.pieces):
            with np.errstate(all="ignore"):
                known = {name: np.float64(value) for name, value in self.values.items()} | {"tau": tau[piece == n]}
                values[piece == n] = expression.evaluate(known, numpy_arithmetic(None))
        bad = ~((values >= 0) & (values < 1e100))
        if bad.any():
            at = np.argmin(np.where(bad, tau, np.inf))
            value = values.flat[at]
            cause, hint = "not finite", ""
            if -np.inf < value < 0:
                cause, hint = f"negative ({value:g})", " To stop it at zero, write max(0, ...)."
            raise self.details.table.error("k", f"k is {cause} at tau = {tau.flat[at]:.6g}.{hint}")
        return values

    def _resolving_edges(self) -> Array:
        """Panels that widen from each step, halved until a polynomial fits k on each."""
        offsets = np.concatenate([[0], np.geomspace(1e-7, 0.1, 18), np.arange(0.2, 3, 0.2), np.arange(3, LIFETIMES)])
        starts = [
            (start + offsets / self.mu)[start + offsets / self.mu < stop]
            for start, stop in zip(self.steps, self.steps[1:])
        ]
        edges = np.append(np.concatenate(starts), self.end)
        self.k(edges[:-1])
        for _ in range(60):
            half = np.diff(edges) / 2
            k = self.k(edges[:-1, None] + half[:, None] * (1 + NODES))
            mass = half * np.exp(-self.mu * edges[:-1])
            rough = np.abs(k @ _TO_SERIES[-2:].T).sum(axis=1) * mass > ROUGHNESS * (k @ WEIGHTS @ mass)
            if not rough.any():
                return edges
            if len(edges) > 5000 or half[rough].min() < 1e-13 * edges[1:][rough].max():
                break
            edges = np.sort(np.concatenate([edges, (edges[:-1] + half)[rough]]))
        raise self.details.table.error(
            "k", f"k is not finite, or varies too sharply, near tau = {edges[:-1][rough][0]:.6g}."
        )

    @cached_property
    def largest_k(self) -> float:
        """Infinite if k is still rising when everyone has died."""
        late = self.k(self.end * np.array([0.5, 1 - 1e-9]))
        tau = np.concatenate([self.edges[:-1], self.edges[1:] * (1 - 1e-15), np.linspace(0, 3 / self.mu, 20_000)])
        return np.inf if late[1] > 1.01 * late[0] else float(max(self._k.max(), self.k(tau).max()))

    def _survival(self, force: Array) -> Array:
        return self._alive * np.exp(-force[:, None] * self._exposure)

    def stay(self, force: Array) -> Array:
        """The mean time from a dose or a boost to the next exposure or death."""
        return self._survival(force).sum(axis=1)

    def hazards(self, force: Array) -> tuple[Array, Array]:
        """For an unvaccinated and a vaccinated newborn, the chance of infection over the force, (2, n);
        then the slopes of those by the force."""
        survival = self._survival(force)
        exposed, slope = survival @ self._k, -survival @ (self._k * self._exposure)
        repeats = 1 / (1 - self.w * force * exposed)
        waning = (1 - self.theta) * (1 - self.w)
        plain = 1 / (force + self.mu)
        slopes = [-(plain**2), waning * (slope + self.w * exposed**2) * repeats**2]
        return np.array([plain, waning * exposed * repeats]), np.array(slopes)

    def offspring(self, force: Array) -> tuple[Array, Array]:
        """A and B, (2, n), and their slopes."""
        scale = self.mu * np.array([[self.r0], [self.r_subclinical]])
        hazards, slopes = self.hazards(force)
        return scale * hazards, scale * slopes

    def reproduction(self, coverage: Array) -> Array:
        return (1 - coverage) * self._table[1][0, 0] + coverage * self._table[1][1, 0]

    def steady_coverage(self, force: Array) -> Array:
        """The coverage at which each force is a steady state."""
        a, b = self.offspring(force)[0]
        with np.errstate(all="ignore"):
            return (a - 1) / (a - b)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Forces from 0 to beyond any steady state, with every fold among them, and A and B at each."""
        most = 1.01 * self.mu * max(self.r0, self.r_subclinical, 1.0)
        grid = np.append(0, np.geomspace(1e-9 * most, most, 160))

        def turning(force: Array, _: Array | None = None) -> Array:
            (a, b), (da, db) = self.offspring(force)
            return da * (1 - b) + db * (a - 1)

        grid = np.sort(np.concatenate([grid, _roots(turning, grid, turning(grid)[None])[1]]))
        return grid, self.offspring(grid)[0]

    @property
    def forces(self) -> Array:
        return self._table[0]

    def endemic_forces(self, coverage: Array) -> tuple[Array, Array]:
        """Every endemic state of each coverage: which coverage, and the force, rising."""
        grid, (a, b) = self._table

        def excess(force: Array, which: Array) -> Array:
            a, b = self.offspring(force)[0]
            return (1 - coverage[which]) * a + coverage[which] * b - 1

        values = (1 - coverage[:, None]) * a + coverage[:, None] * b - 1
        values[np.abs(values[:, 0]) < 1e-13, 0] = 0
        return _roots(excess, grid, values)

    def is_stable(self, coverage: float, force: float) -> bool:
        """Whether the characteristic equation has no root with a positive real part, by its winding
        along the imaginary axis. Boosting acts with a delay, so a lone endemic state can still oscillate."""
        if not force:
            return bool(self.reproduction(np.array(coverage)) < 1)
        x, mu, w = np.array([force]), self.mu, self.w
        at_zero = -force * float(self.offspring(x)[1][:, 0] @ (1 - coverage, coverage))
        if at_zero <= 0:
            return False
        survival = self._survival(x)[0]
        exposed, leave = survival @ self._k, mu + np.array([self.role["recovery"], self.role["subclinical_recovery"]])
        pace = force * (1 + np.sqrt(survival @ self._k**2 / survival.sum()))
        fastest = 3 * np.sqrt(pace * leave.max()) + 3 * pace + 10 * mu
        end = self._tau[np.searchsorted(mu * self._tau + force * self._exposure, 18.0)]
        count = int(min(2 ** np.ceil(np.log2(4 * fastest * end)), 2**21))
        step = end / count

        knots = np.concatenate([self.edges[:-1], self._tau])
        order = np.argsort(knots)
        totals = np.concatenate([self._exposure_at_edges, self._exposure])
        exposure = np.interp(step * np.arange(count + 1), knots[order], totals[order])
        k = np.diff(exposure) / step
        mass = k * step * np.exp(-mu * step * (np.arange(count) + 0.5) - force * (exposure[1:] + exposure[:-1]) / 2)
        spectrum = np.fft.rfft(mass, 2 * count)
        # The overlap of k with the exposures that follow it, at each delay.
        overlap = np.fft.irfft(spectrum * np.fft.rfft(k, 2 * count).conj())[:count]
        overlap[0] /= 2
        z = 1j * np.pi / end * np.arange(min(int(fastest * end / np.pi) + 2, count))
        delayed = spectrum[: len(z)] * np.exp(-z * step / 2)
        depleted = step * np.fft.rfft(overlap, 2 * count)[: len(z)]

        entering = mu * coverage * (1 - self.theta) / (1 - w * force * exposed)
        classical = self.r0 * mu * (1 - coverage) / (mu + force) * (z + mu) / (z + mu + force)
        subclinical = self.r_subclinical * (1 - w) * entering * (exposed - force * depleted) / (1 - w * force * delayed)
        characteristic = 1 - classical * leave[0] / (z + leave[0]) - subclinical * leave[1] / (z + leave[1])
        characteristic[0] = at_zero
        return bool(abs(np.unwrap(np.angle(characteristic))[-1]) < np.pi)

    def compartments(self, coverage: float, force: float) -> dict[str, float]:
        x = np.array([force])
        new = self.mu * np.array([1 - coverage, coverage]) * force * self.hazards(x)[0][:, 0]
        entering = self.mu * coverage * (1 - self.theta) / (1 - self.w * force * (self._survival(x) @ self._k)[0])
        amounts = {
            "S": self.mu * (1 - coverage) / (force + self.mu),
            "I1": new[0] / (self.role["recovery"] + self.mu),
            "I2": new[1] / (self.role["subclinical_recovery"] + self.mu),
            "V": entering * self.stay(x)[0],
        }
        recovered = self.role["recovery"] * amounts["I1"] + self.role["subclinical_recovery"] * amounts["I2"]
        return amounts | {"R": coverage * self.theta + recovered / self.mu}


def _roots(function: Callable[[Array, Array], Array], grid: Array, values: Array) -> tuple[Array, Array]:
    """The row and place of each change of sign in `values`, which is `function` on the grid."""
    rows, cells = np.nonzero((values[:, :-1] * values[:, 1:] < 0) | ((values[:, 1:] == 0) & (values[:, :-1] != 0)))
    ends = grid[cells], grid[cells + 1], values[rows, cells], values[rows, cells + 1]
    return rows, bracketed_roots(lambda x, which: function(x, rows[which]), *ends)[1]
