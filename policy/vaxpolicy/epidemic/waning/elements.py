"""The waning model's partial differential equation, by discontinuous Galerkin elements in tau.

The scheme conserves people exactly and puts each step of k on the edge of an element. The state is
S, I1, I2 and R, then the Legendre coefficients of V on each element.

    dV/dt + dV/dtau = -(mu + x k(tau)) V,    V(0) = mu p (1 - theta) + w x * integral of k V,

for force x, death rate mu, coverage p, lifelong share theta and chance of boosting w. Fluxes between elements are
upwind, and LSODA integrates the resulting ordinary equations in time.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.flows.over_time.motion import LOG_FLOOR
from vaxpolicy.epidemic.waning.model import NODES, WEIGHTS, WaningModel
from vaxpolicy.errors import NoAnswerError

NO_INFECTION = -1e9
"""A log prevalence from which no run returns."""


def element_edges(models: Sequence[WaningModel], fineness: float = 1.0) -> Array:
    """Narrow near 0 and after each step, where V changes fastest, and widening toward the tail."""
    lifetime = 1 / min(model.mu for model in models)
    end = 24 * lifetime
    steps = sorted({step for model in models for step in model.steps if step < end} | {end})
    edges = [0.0]
    for start, stop in pairwise(steps):
        while edges[-1] < stop:
            width = min(0.01 * lifetime + 0.8 * (edges[-1] - start), 0.1 * lifetime + 0.25 * edges[-1]) / fineness
            edges.append(stop if edges[-1] + 1.3 * width > stop else edges[-1] + width)
    return np.array(edges)


class Discretised:
    def __init__(self, model: WaningModel, coverage: float, edges: Array, order: int = 5) -> None:
        self.model, self.coverage = model, coverage
        widths, degrees = np.diff(edges), np.arange(order)
        scale, signs = ((2 * degrees + 1) / widths[:, None]).ravel(), (-1.0) ** degrees
        # The integral of P_i' P_j over [-1, 1] is 2 where i > j and i + j is odd, and otherwise 0.
        inner = 2.0 * ((degrees[:, None] > degrees) & ((degrees[:, None] + degrees) % 2 == 1))
        own, upwind = inner - 1, np.outer(signs, np.ones(order))
        count = len(widths)
        self.ageing = scale[:, None] * (np.kron(np.eye(count), own) + np.kron(np.eye(count, k=-1), upwind))
        self.ageing -= model.mu * np.eye(count * order)
        self.entry = scale * np.kron(np.eye(count)[0], signs)
        self.mass = np.kron(widths, degrees == 0)

        # k is integrated on the model's own panels too, which resolve it.
        panels = np.union1d(edges, model.edges[model.edges < edges[-1]])
        half = np.diff(panels)[:, None] / 2
        tau = panels[:-1, None] + half * (1 + NODES)
        element = np.searchsorted(edges, panels[:-1], side="right") - 1
        basis = legendre.legvander(2 * (tau - edges[element, None]) / widths[element, None] - 1, order - 1)
        self.exposure = np.zeros(self.ageing.shape)
        for n, block in zip(element, np.einsum("pq,pqi,pqj->pij", half * WEIGHTS * model.k(tau), basis, basis)):
            self.exposure[n * order : (n + 1) * order, n * order : (n + 1) * order] += block
        self.exposure *= scale[:, None]
        self.exposed = self.mass @ self.exposure
        self.on_exposure = model.w * np.outer(self.entry, self.exposed) - self.exposure
        self.births = model.mu * coverage * (1 - model.theta) * self.entry
        role = model.role
        self.transmission = np.array([role["transmission"], role["subclinical_transmission"]])
        self.recovery = np.array([role["recovery"], role["subclinical_recovery"]])

    def steady(self, force: float) -> Array:
        """The state that a constant force leads to."""
        model = self.model
        profile = np.linalg.solve(self.ageing + force * self.on_exposure, -self.births)
        susceptible = model.mu * (1 - self.coverage) / (force + model.mu)
        infected = force * self._at_risk(susceptible, profile) / (self.recovery + model.mu)
        recovered = self.coverage * model.theta + self.recovery @ infected / model.mu
        return np.concatenate([[susceptible], infected, [recovered], profile])

    def _at_risk(self, susceptible: float, profile: Array) -> Array:
        return np.array([susceptible, (1 - self.model.w) * self.exposed @ profile])

    def velocity(self, state: Array) -> Array:
        model, infected, profile = self.model, state[1:3], state[4:]
        force = self.transmission @ infected
        return np.concatenate(
            [
                [model.mu * (1 - self.coverage - state[0]) - force * state[0]],
                force * self._at_risk(state[0], profile) - (self.recovery + model.mu) * infected,
                [model.mu * (self.coverage * model.theta - state[3]) + self.recovery @ infected],
                self.births + self.ageing @ profile + force * (self.on_exposure @ profile),
            ]
        )

    def jacobian(self, state: Array) -> Array:
        model, profile, force = self.model, state[4:], self.transmission @ state[1:3]
        matrix = np.zeros((len(state), len(state)))
        by_force = np.concatenate([[-state[0]], self._at_risk(state[0], profile), [0], self.on_exposure @ profile])
        matrix[:, 1:3] = np.outer(by_force, self.transmission)
        matrix[:4, :4] -= np.diag(model.mu + np.array([force, *self.recovery, 0]))
        matrix[1, 0] = force
        matrix[2, 4:] = force * (1 - model.w) * self.exposed
        matrix[3, 1:3] = self.recovery
        matrix[4:, 4:] = self.ageing + force * self.on_exposure
        return matrix

    def run(self, packed: Array, times: Array, tolerance: float, discounts: Sequence[float] = ()) -> Array:
        """Packed states at the times. They hold log prevalence and the classical share of it in place of
        I1 and I2, so that no trough is too deep, and end with the count of new infections. For each rate in
        `discounts`, two more columns count classical and subclinical infections from 0, discounted at it."""
        size, decay = len(packed), np.array(discounts)

        def change(time: float, z: Array) -> Array:
            state = unpacked(z[:size], LOG_FLOOR)
            rates, prevalence = self.velocity(state), state[1] + state[2]
            new = self.transmission @ state[1:3] * self._at_risk(state[0], state[4:])
            growth = rates[1:3].sum() / prevalence
            rates[1:3] = growth, rates[1] / prevalence - growth * z[2]
            return np.concatenate([rates, [new[0] + new[1]], (np.exp(-decay * time)[:, None] * new).ravel()])

        def slopes(time: float, z: Array) -> Array:
            state = unpacked(z[:size], LOG_FLOOR)
            matrix = np.zeros((len(z), len(z)))
            matrix[: size - 1, : size - 1] = self.jacobian(state)
            matrix[1:3] = np.array([[1, 1], [1 - z[2], -z[2]]]) @ matrix[1:3] / (state[1] + state[2])
            for column in (1, 2):
                matrix[:, column] = (change(time, z + 1e-7 * (np.arange(len(z)) == column)) - change(time, z)) / 1e-7
            return matrix

        # Only integrals of V matter, so its coefficients need far fewer digits.
        packed = np.append(packed, np.zeros(2 * len(decay)))
        floor = np.full(len(packed), 1e-2 * tolerance)
        floor[4 : size - 1] = 1e3 * self.model.mu * tolerance
        solution = solve_ivp(change, times[[0, -1]], packed, "LSODA", times, jac=slopes, rtol=tolerance, atol=floor)
        if not solution.success:
            raise NoAnswerError(f"The waning model could not be followed past time {solution.t[-1]:.6g}.")
        return np.array(solution.y.T)


def unpacked(packed: Array, floor: float = -np.inf) -> Array:
    state = packed[..., :-1].copy()
    prevalence = np.exp(np.clip(packed[..., 1], floor, 5))
    state[..., 1], state[..., 2] = prevalence * packed[..., 2], prevalence * (1 - packed[..., 2])
    return state
