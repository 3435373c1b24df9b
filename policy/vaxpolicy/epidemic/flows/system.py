"""A model and its groups as CasADi symbols, from which exact derivatives are compiled."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from itertools import count as counter
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.functions import functions_of
from vaxpolicy.definition.model.model import CLOCK, Model
from vaxpolicy.definition.scenario import Groups, Layout
from vaxpolicy.epidemic.flows.equations import Equations, Values
from vaxpolicy.epidemic.tallies import BY_DECISION, Tally
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.linear import solve_rows
from vaxpolicy.numerics.spectral import spectral_radii


class System:
    """Vectors run through the groups of the first name, then those of the second, and so on.

    Each group is a player of the game, with tallies of its own. Where people age there is one player, who makes
    the choices of all bands.
    """

    def __init__(self, model: Model, groups: Groups | None) -> None:
        self.model, self.groups = model, groups
        self.count = len(groups.names) if groups else 1
        sizes = np.ones(1) if groups is None else groups.population if groups.stationary is None else groups.stationary
        self.weights = sizes / sizes.sum()
        """Of the groups, in costs."""
        self.player_weights = np.ones(1) if model.ageing else self.weights
        self.players, self.layout = len(self.player_weights), Layout(model, groups)
        # Scalar graphs are fastest for one group; a contact matrix needs matrix operations.
        self.type = ca.MX if groups else ca.SX
        self._serial = counter()
        self.state = self.symbol(model.compartments)
        self.coverage = self.coverage_symbol()
        self.choice = self.coverage_symbol()
        self.parameters = self.symbol(model.parameters)
        self.inputs = [self.state, self.coverage, self.parameters]
        self.size = self.state.numel()
        self.infected = self.mask(model.infected)
        arithmetic = {**functions_of(ca), "mix": self._mix, "number": self._number}
        arithmetic |= {"older": self._older, "total": self._total}
        known = self.named(model.parameters, self.parameters) | self.by_decision(self.coverage)
        self.constants = Equations(model, arithmetic, known)
        self.amounts = self.named(model.compartments, self.state)
        self.choices = self.by_decision(self.choice)
        self.equations = self.constants.given(self.amounts)

    def _number(self, value: float | tuple[float, ...]) -> Any:
        return self.type(ca.DM(np.ones(self.count) * value))

    def _mix(self, values: Any) -> Any:
        if self.groups and self.groups.mixes_evenly:
            return self._total(values * self._number(tuple(self.groups.mixing[0])))
        return ca.mtimes(ca.DM(self.groups.mixing), values) if self.groups else values

    def _older(self, values: Any) -> Any:
        return ca.vertcat(0, values[: self.count - 1])

    def _total(self, values: Any) -> Any:
        return ca.repmat(ca.sum1(values), self.count)

    def coverage_symbol(self) -> Any:
        return self.type.sym(f"x{next(self._serial)}", self.layout.size)

    def by_decision(self, coverage: Any) -> dict[str, Any]:
        """Each with an entry for every group."""
        widths = self.layout.widths.items()
        return {name: ca.repmat(coverage[self.layout.places(name)], self.count // width) for name, width in widths}

    def by_player(self, tallies: Sequence[Any]) -> Any:
        """Stacks tallies. One player adds them up over the bands, but for the doses that each choice pays for."""
        if not self.model.ageing:
            return ca.vertcat(*tallies)
        widths = [1] * len(Tally) + list(self.layout.widths.values())
        weighted = [tally * self._number(tuple(self.weights)) for tally in tallies]
        return ca.vertcat(*(ca.sum1(tally) if width == 1 else tally for tally, width in zip(weighted, widths)))

    def social(self, tallies: Any, objective: Tally) -> Any:
        """One of the stacked tallies, over all players."""
        return ca.dot(ca.vertsplit(tallies, self.players)[objective], self.type(ca.DM(self.player_weights)))

    def symbol(self, names: Iterable[Any]) -> Any:
        # When CasADi merges common subexpressions, it takes two symbols of one name to be the same.
        return self.type.sym(f"x{next(self._serial)}", len(list(names)) * self.count)

    def named(self, names: Iterable[str], vector: Any) -> dict[str, Any]:
        return {name: vector[n * self.count : (n + 1) * self.count] for n, name in enumerate(names)}

    def stack(self, values: Values) -> Any:
        return ca.vertcat(*(values[name] for name in self.model.compartments))

    def mask(self, names: Iterable[str]) -> Array:
        chosen = set(names)
        return np.repeat([name in chosen for name in self.model.compartments], self.count)

    def conforming(self, outputs: list[Any]) -> list[Any]:
        """The outputs for someone who chooses what everyone else does."""
        return list(ca.substitute(outputs, [self.choice], [self.coverage]))

    def own_slopes(self, outputs: Any) -> list[Any]:
        """Derivatives by each choice, for all players at once: one's choice never affects another."""
        if self.model.ageing:
            return list(ca.horzsplit(ca.densify(ca.jacobian(outputs, self.choice))))
        directions = np.kron(np.eye(len(self.model.decisions)), np.ones(self.count))
        return [ca.jtimes(outputs, self.choice, self.type(ca.DM(direction))) for direction in directions]

    def net_cost(self, tallies: Any, subsidy: Any) -> Any:
        """Perceived cost less the payments for doses, for each player, from stacked tallies."""
        parts, payments = ca.vertsplit(tallies, self.players), ca.vertsplit(subsidy, self.players)
        return parts[Tally.PERCEIVED] - sum(doses * payment for doses, payment in zip(parts[BY_DECISION], payments))

    @cached_property
    def initial(self) -> Kernel:
        """(coverage, parameters) -> the amounts in [initial]."""
        return Kernel(self.inputs[1:], [self.stack(self.constants.initial())])

    @cached_property
    def velocity(self) -> Kernel:
        """(state, coverage, parameters) -> the rates of change and their Jacobian."""
        change = self.stack(self.equations.rates_of_change(self.amounts))
        return Kernel(self.inputs, [change, ca.jacobian(change, self.state)], matrices=[1])

    @cached_property
    def may_import(self) -> bool:
        """Whether infection can arrive when nobody is infected."""
        model = self.model
        if any(f.is_campaign and f.source not in model.infected and f.target in model.infected for f in model.flows):
            return True
        # A rate over time may vanish at any one moment, so several are tried.
        moments = [0.0, *model.corners, *(7.0**power / 3 for power in range(-1, 6))] if model.reads_the_clock else [0.0]
        clock = self.type.sym("clock")
        change = self.stack(self.at_time(clock).given(self.amounts).rates_of_change(self.amounts))
        arrivals = Kernel([*self.inputs, clock], [change[np.flatnonzero(self.infected).tolist()]])
        state, coverage, parameters = (np.linspace(0.3, 0.7, x.numel())[None] for x in self.inputs)
        point = state * ~self.infected, coverage, parameters
        return any((arrivals(*point, np.array([[moment]]))[0] != 0).any() for moment in moments)

    def at_time(self, clock: Any) -> Equations:
        """The constants with the clock at this time. Elsewhere it stands at 0."""
        return self.constants.given({CLOCK: ca.repmat(clock, self.count)})

    @cached_property
    def _next_generation(self) -> tuple[Any, Any, Any]:
        """A clock, and the Jacobians among the infected of new infections and of all other changes, negated."""
        model, clock = self.model, self.type.sym("clock")
        equations = self.at_time(clock).given(self.amounts)
        passages = equations.passages(model.rate_flows, self.amounts)
        new = dict.fromkeys(model.compartments, equations.zero)
        for flow, passage in zip(model.rate_flows, passages):
            if flow.kind == "infection" and flow.target:
                new[flow.target] = new[flow.target] + passage
        index = np.flatnonzero(self.infected).tolist()
        gains = self.stack(new)[index]
        losses = gains - self.stack(equations.change(model.rate_flows, passages))[index]
        return clock, ca.jacobian(gains, self.state)[:, index], ca.jacobian(losses, self.state)[:, index]

    @cached_property
    def _generations(self) -> Kernel:
        clock, *jacobians = self._next_generation
        return Kernel([*self.inputs, clock], jacobians, matrices=[0, 1])

    @cached_property
    def _generation_slopes(self) -> Kernel:
        """(..., clock, w, v, R) -> the slopes of w (F - R V) v by state and by coverage."""
        clock, gains, losses = self._next_generation
        left, right = self.symbol(self.model.infected), self.symbol(self.model.infected)
        radius = self.type.sym("radius")
        balance = ca.dot(left, ca.mtimes(gains, right) - radius * ca.mtimes(losses, right))
        slopes = [ca.gradient(balance, symbol) for symbol in (self.state, self.coverage)]
        return Kernel([*self.inputs, clock, left, right, radius], slopes)

    def reproduction_slopes(
        self, states: Array, coverage: Array, parameters: Array, moves: Array
    ) -> tuple[Array, Array]:
        """R and its slopes by coverage, given those of the state. With F v = R V v and w F = R w V, a change is
        w (dF - R dV) v / (w V v). The vectors come from one step of inverse iteration."""
        point = states, coverage, parameters, np.zeros((len(states), 1))
        radius, (gains, losses) = self.reproduction(*point[:3]), self._generations(*point)
        nearly_singular, ones = (radius * (1 + 1e-11) + 1e-30)[:, None, None] * losses - gains, np.ones(gains.shape[:2])
        right, left = solve_rows(nearly_singular, ones), solve_rows(nearly_singular.transpose(0, 2, 1), ones)
        by_state, direct = self._generation_slopes(*point, left, right, radius[:, None])
        change = direct + np.einsum("ns,nsd->nd", by_state, moves)
        return radius, change / np.einsum("ni,nij,nj->n", left, losses, right)[:, None]

    def reproduction(
        self, states: Array, coverage: Array, parameters: Array, times: Array | None = None, well: Array | None = None
    ) -> Array:
        """The spectral radius of the next-generation matrix; infinite if infection never ends.
        `well` scales the new infections into each infected amount."""
        clock = np.zeros(len(states)) if times is None else times
        gains, losses = self._generations(states, coverage, parameters, clock[:, None])
        gains = gains if well is None else gains * well[:, :, None]
        # The shift keeps a model without recovery solvable, at an R too large to be real.
        shift = 1e-30 * np.abs(gains).max(axis=(1, 2), keepdims=True) + 1e-300
        right = np.concatenate([gains, np.ones((*gains.shape[:2], 1))], axis=2)
        solved = solve_rows(losses + shift * np.eye(losses.shape[1]), right)
        generation, lifetimes = solved[..., :-1], solved[..., -1]
        radius = spectral_radii(generation)
        # A negative lifetime means that infection multiplies without any flow marked as infection.
        return np.where((radius > 1e14) | (lifetimes < 0).any(axis=1), np.inf, radius)


@lru_cache(maxsize=16)
def compiled(model: Model, groups: Groups | None) -> System:
    return System(model, groups)
