"""Runs an outbreak to its end with compiled integrators, with exact derivatives of what it costs.

Prevalence is carried as its logarithm beside the make-up of the infected, so a seed or a trough of
any depth keeps its digits. Without a horizon the clock slows to a halt as prevalence falls to the
level that counts as over, which stops every flow at that moment and keeps the result smooth.
"""

from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ..definition.errors import InputError
from ..definition.model import Model
from .equations import COST, objective_of
from .kernel import Kernel
from .system import System

FORWARD_SLOPES = 3
"""Up to this many decisions, slopes ride along with the state; beyond it one adjoint run is cheaper."""
PRECISION = 1e-11
ENDLESS = 1e10
"""In units of the fastest rate's time: an outbreak still going by then never ends."""
LOG_FLOOR = -200.0
"""Rates are read at no lower a log prevalence: all is linear there, and derivatives would underflow."""


def over_at(seed: Any, smaller: Any = np.minimum) -> Any:
    """The prevalence below which an outbreak counts as over."""
    return smaller(1e-9, 1e-6 * seed)


def never_ends(model: Model) -> InputError:
    return InputError(
        f"{model.origin}: horizon: the outbreak never ends, because infection keeps circulating. "
        'Give the model a horizon (horizon = 365, above the first [heading]), or use regime = "endemic".'
    )


class Opening:
    """The moment after the share flows. With `carried`, the state input replaces [initial]; without
    `shares`, it is taken to be past them already."""

    def __init__(self, system: System, carried: bool, shares: bool = True) -> None:
        self.system = system
        initial = system.amounts if carried else None
        amounts, _ = system.constants.start(initial=initial)
        own, tallies = system.constants.start(system.choices, initial)
        if not shares:
            amounts = own = system.amounts
        self.before = system.stack(initial or system.constants.initial())
        self.state, self.free = system.stack(amounts), system.stack(system.constants.infection_free(amounts))
        self.own_state, self.own_tallies = system.stack(own), ca.vertcat(*tallies)

    @cached_property
    def population(self) -> Kernel:
        """(state, coverage, parameters) -> the state before the shares, after them, and free of infection."""
        return Kernel(self.system.inputs, [self.before, self.state, self.free])

    @cached_property
    def chooser(self) -> Kernel:
        """(..., choice) -> one chooser's state and tallies, then the slopes of both by each choice."""
        system = self.system
        outputs = [self.own_state, self.own_tallies]
        slopes = [ca.vertcat(*system.own_slopes(output)) for output in outputs]
        return Kernel([*system.inputs, system.choice], outputs + slopes)

    @cached_property
    def second_slopes(self) -> Kernel:
        """(..., choice) -> the Jacobians by coverage of the state, and of both of a chooser's slopes."""
        system = self.system
        slopes = [ca.vertcat(*system.own_slopes(output)) for output in (self.own_state, self.own_tallies)]
        outputs = [
            ca.jacobian(output, system.coverage) + ca.jacobian(output, system.choice)
            for output in (self.state, *slopes)
        ]
        return Kernel([*system.inputs, system.choice], outputs, matrices=[0, 1, 2])


opening = lru_cache(maxsize=16)(Opening)


class Outbreak:
    """Each function takes (state, coverage, parameters, choice, duration); a duration of 0 runs to the end."""

    def __init__(self, start: Opening, logarithmic: bool, objective: int = COST, precision: float = PRECISION) -> None:
        self.start, self.objective, self.precision = start, objective, precision
        system = self.system = start.system
        # Imports keep prevalence from falling freely, and relative to a faint one they would be huge.
        logarithmic = self.logarithmic = logarithmic and not system.may_import
        self.duration = system.type.sym("duration")
        self.inputs = [*system.inputs, system.choice, self.duration]
        self.weights = system.type(ca.DM(system.weights))
        infected = system.type(ca.DM(system.infected.astype(float)))
        seed = ca.dot(start.state, infected)

        self.z = system.type.sym("z", system.size + 2)
        packed, level, clock = self.z[:-2], self.z[-2], self.z[-1]
        stretch = infected * ca.exp(ca.fmax(level, LOG_FLOOR)) + (1 - infected) if logarithmic else 1
        self.state = packed * stretch
        self.amounts = system.named(system.model.compartments, self.state)
        self.equations = system.constants.given(self.amounts)
        change = system.stack(self.equations.rates_of_change(self.amounts)) / stretch
        growth = ca.dot(change, infected) / ca.dot(packed, infected) if logarithmic else 0
        self.dz = ca.vertcat(change - growth * infected * packed, growth, 1)
        self.z0 = ca.vertcat(start.state, 0, 0)
        if logarithmic:
            self.z0 = ca.vertcat(start.state / (infected * seed + 1 - infected), ca.log(seed), 0)
        self.prevalence = ca.dot(self.state, infected)
        self.seed = seed
        self.discounting = ca.exp(-system.constants.value(system.model.discount) * clock)

    def _tallies(self, equations: Any, amounts: Any) -> Any:
        return ca.vertcat(*(self.discounting * tally for tally in equations.running_tallies(amounts)))

    def _integrate(self, states: list[tuple[Any, Any, Any]], outputs: list[Any], method: str = "cvodes") -> Any:
        """`states` holds (symbol, rate of change, starting value); gives the outputs at the end."""
        system, kind = self.system, self.system.type
        x, rates, start = (ca.vertcat(*column) for column in zip(*states))
        floor, span = kind.sym("floor"), kind.sym("span")
        given = ca.vertcat(system.coverage, system.parameters, system.choice)
        ode = span * rates * (1 - floor / (self.prevalence + 1e-100))
        options: dict[str, Any] = {"reltol": self.precision, "abstol": self.precision / 100, "max_num_steps": 100_000}
        if method == "cvodes":
            options |= {"disable_internal_warnings": True, "show_eval_warnings": False}
            # Slopes through log prevalence carry rounding noise that no step size could control.
            options["fsens_err_con"] = False
            options |= {"linear_solver": "csparse"} if system.groups else {}
        options["expand"] = 1 < system.count <= 20
        problem = {"x": x, "p": ca.vertcat(given, floor, span), "ode": ode}
        integrator = ca.integrator("run", method, problem, 0, 1, options)

        jacobian = ca.jacobian(system.stack(system.equations.rates_of_change(system.amounts)), system.state)
        pace = ca.Function("pace", system.inputs, [ca.norm_inf(ca.densify(ca.diag(jacobian))) + 1e-100])
        prepare = ca.Function("prepare", self.inputs, [start, given, self.seed, self.start.state])
        finish = ca.Function("finish", [x, *self.inputs], outputs)
        inputs = [ca.MX.sym("x", symbol.numel()) for symbol in self.inputs]
        x0, p, seed, state = prepare(*inputs)
        open_ended = inputs[-1] == 0
        length = ca.if_else(open_ended, (seed > 0) * ENDLESS / pace(state, *inputs[1:3]), inputs[-1])
        end = integrator(x0=x0, p=ca.vertcat(p, open_ended * over_at(seed, ca.fmin), length))["xf"]
        return inputs, finish.call([end, *inputs])

    @cached_property
    def _population(self) -> list[tuple[Any, Any, Any]]:
        tallies = self._tallies(self.equations, self.amounts)
        (start,) = self.system.conforming([self.start.own_tallies])
        return [(self.z, self.dz, self.z0), (self.system.type.sym("tally", tallies.numel()), tallies, start)]

    @cached_property
    def _ending(self) -> list[Any]:
        """The final state, the tallies, the time reached, and prevalence over the level that counts as over."""
        left = self.prevalence / (over_at(self.seed, ca.fmin) + 1e-300)
        return [self.state, self._population[1][0], self.z[-1], left]

    @cached_property
    def _chooser(self) -> tuple[Any, Any, Any]:
        """A test population's amounts and tallies, their rates of change, and their starting values."""
        system = self.system
        y = system.symbol(system.model.compartments)
        amounts, own = system.named(system.model.compartments, y), self.equations.choosing(system.choices)
        rates = ca.vertcat(system.stack(own.rates_of_change(amounts)), self._tallies(own, amounts))
        return y, rates, ca.vertcat(self.start.own_state, self.start.own_tallies)

    def _social(self, tallies: Any) -> Any:
        return ca.dot(objective_of(ca.vertsplit(tallies, self.system.count), self.objective), self.weights)

    @cached_property
    def plain(self) -> Any:
        return ca.Function("plain", *self._integrate(self._population, self._ending))

    @cached_property
    def deviation(self) -> Any:
        """-> the tallies of a test population that makes `choice`."""
        y, rates, start = self._chooser
        tallies = self.system.type.sym("tally", self.start.own_tallies.numel())
        states = [self._population[0], (ca.vertcat(y, tallies), rates, start)]
        return ca.Function("deviation", *self._integrate(states, [tallies]))

    @cached_property
    def _with_own_slopes(self) -> tuple[list[tuple[Any, Any, Any]], list[Any]]:
        """The states that carry a test population's sensitivities, and those of its tallies by each choice."""
        system = self.system
        y, rates, start = self._chooser
        states, slopes = list(self._population), []
        for direct, first in zip(system.own_slopes(rates), system.own_slopes(start)):
            slope = system.type.sym("slope", rates.numel())
            rate = direct + ca.jtimes(rates, y, slope[: system.size])
            states.append((slope, ca.substitute([rate], [y], [self.state])[0], first))
            slopes.append(slope[system.size :])
        return states, slopes

    @cached_property
    def own_slopes(self) -> Any:
        """-> the ending, then the slopes of a test population's tallies by each choice."""
        states, slopes = self._with_own_slopes
        return ca.Function("own_slopes", *self._integrate(states, [*self._ending, ca.vertcat(*slopes)]))

    @cached_property
    def gain_slopes(self) -> Any:
        """(..., subsidy) -> the Jacobian of the gains by everyone's coverage, flat by column. This needs
        the true duration."""
        states, slopes = self._with_own_slopes
        inputs, ends = self._integrate(states, slopes, "erk")
        subsidy = ca.MX.sym("subsidy", inputs[1].numel())
        gains = ca.Function(
            "gains", [*inputs, subsidy], [-ca.vertcat(*(self.system.net_cost(e, subsidy) for e in ends))]
        )
        state, coverage, parameters, _, duration = inputs
        conforming = gains(state, coverage, parameters, coverage, duration, subsidy)
        slope = ca.jtimes(conforming, coverage, ca.MX(ca.DM.eye(coverage.numel())))
        return ca.Function("gain_slopes", [state, coverage, parameters, duration, subsidy], [slope])

    @cached_property
    def social_slope(self) -> Any:
        """-> the slope of the social cost by each coverage. This needs the true duration, and
        `open_ended` says whether that duration itself moves with coverage."""
        system, (_, (tallies, rates, _)) = self.system, self._population
        forward = system.coverage.numel() <= FORWARD_SLOPES
        outputs = [self._social(tallies), self.z[-2], self._social(rates) / (self.dz[-2] + 1e-300)]
        inputs, (cost, level, per_level) = self._integrate(self._population, outputs, "cvodes" if forward else "erk")
        open_ended = ca.MX.sym("open_ended")
        # A later end adds cost at the final rate, and the end comes later as the last log prevalence rises.
        ends, weights = ca.vertcat(cost, level), ca.vertcat(1, -ca.if_else(open_ended, per_level, 0))
        if forward:
            slope = ca.mtimes(weights.T, ca.jtimes(ends, inputs[1], ca.MX(ca.DM.eye(system.coverage.numel()))))
        else:
            slope = ca.jtimes(ends, inputs[1], weights, True)
        return ca.Function("social_slope", [*inputs, open_ended], [slope])


outbreak = lru_cache(maxsize=32)(Outbreak)
