"""Steady states f(x) = 0 of a model of flows by Newton's method, many rows at once.

The state without infection solves f(x) = 0 at every coverage and attracts Newton's method. So the infected
equations are taken per unit of prevalence (deflation), which removes that solution and stays regular however
faint infection is. Starting points come from relaxation: holding the rates still and solving the linear
equations that remain.
"""

from functools import cache, cached_property, lru_cache
from itertools import combinations, islice
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.equations import by_name, equations_at
from vaxpolicy.epidemic.flows.steady.pinned_force import PinnedForce
from vaxpolicy.epidemic.flows.steady.residence import residence
from vaxpolicy.epidemic.flows.steady.steps import either, is_finite, prevalence_of, stepped
from vaxpolicy.epidemic.flows.system import System, compiled
from vaxpolicy.epidemic.flows.validity import require_valid_at
from vaxpolicy.errors import InputError
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.linear import SolvingKernel, all_of

TOLERANCE = 1e-10
"""The imbalance, relative to the flows through each compartment, at which Newton's method stops."""
BALANCED = 1e-8
"""The imbalance that a reported state may have in the plain equations."""
AT_THRESHOLD = 1e-12
"""R this little above 1 is rounding error at herd immunity."""
DISTINCT = 1e-7
"""With R <= 1, a state this near the infection-free one is that state, not a backward branch."""


class SteadyStates:
    """Methods take arrays of states, coverages and parameters, a row each, and give NaN for a failure."""

    def __init__(self, system: System, conserved: tuple[tuple[str, ...], ...]) -> None:
        self.system = system
        self.conserved = conserved
        """Populations of constant size, whose first equation is redundant and gives way to that size."""
        self.linearised = cache(self._linearised)
        """In symbols, with infection or without: the imbalance, the residuals, their slopes by state and coverage."""
        self._newton_step, self._step = cache(self._newton_kernel), cache(self._step_kernel)

    def balance(self, with_infection: bool, boost: Any = 1) -> tuple[Any, Any, Any]:
        """Symbolic residuals, the flow through each compartment that they are measured against, and the
        largest relative imbalance. `boost` multiplies every infection flow."""
        system, model = self.system, self.system.model
        zero: Any = system.constants.zero
        amounts = {n: a if with_infection or n not in model.infected else zero for n, a in system.amounts.items()}
        equations = system.constants.given(amounts)
        flows = [flow for flow in model.rate_flows if with_infection or flow.kind != "infection"]
        passages = equations.passages(flows, amounts)
        passages = [p * boost if flow.kind == "infection" else p for flow, p in zip(flows, passages)]
        change = equations.change(flows, passages)
        throughput: dict[str, Any] = dict.fromkeys(model.compartments, zero)
        for flow, passage in zip(flows, passages):
            for name in filter(None, (flow.source, flow.target)):
                throughput[name] = throughput[name] + ca.fabs(passage)
        for block in (model.infected, [n for n in model.compartments if n not in model.infected]):
            floor = 1e-4 * ca.sum1(sum((throughput[name] for name in block), zero)) / system.count + 1e-250
            throughput.update({name: throughput[name] + floor for name in block})
        if not with_infection:
            change.update({name: -system.amounts[name] for name in model.infected})
            throughput.update(dict.fromkeys(model.infected, zero + 1))
        imbalance = system.stack(change) / system.stack(throughput)
        start, _ = system.constants.start()
        for names in self.conserved:
            throughput[names[0]] = sum((start[name] for name in names), zero)
            change[names[0]] = throughput[names[0]] - sum((amounts[name] for name in names), zero)
        residual, scale = system.stack(change), system.stack(throughput)
        both = ca.vertcat(imbalance, residual / scale)
        return residual, scale, ca.sqrt(ca.sumsqr(both) / system.count)

    def deflated(self, residual: Any) -> Any:
        """The Jacobian with the infected equations taken per unit of prevalence, which removes the
        infection-free solution and stays regular at any prevalence."""
        system = self.system
        infected = ca.sparsify(ca.DM(system.infected.astype(float)))
        growth = residual * infected / ca.dot(system.state, system.type(ca.densify(infected)))
        return ca.jacobian(residual, system.state) - ca.mtimes(growth, infected.T)

    def _linearised(self, with_infection: bool) -> list[Any]:
        residual, scale, error = self.balance(with_infection)
        jacobian = self.deflated(residual) if with_infection else ca.jacobian(residual, self.system.state)
        rows = ca.diag(1 / scale)
        by_coverage = ca.jacobian(residual, self.system.coverage)
        return [error, residual / scale, ca.mtimes(rows, jacobian), ca.mtimes(rows, by_coverage)]

    @cached_property
    def endemic_equations(self) -> Kernel:
        return Kernel(self.system.inputs, self.linearised(True), matrices=[2, 3])

    @cached_property
    def free_equations(self) -> Kernel:
        return Kernel(self.system.inputs, self.linearised(False), matrices=[2, 3])

    def _newton_kernel(self, endemic: bool) -> SolvingKernel:
        """(state, coverage, parameters, least prevalence) -> whether the state is steady, whether to go on, the next
        state and, with infection, whether it has the determinant of a stable state."""
        system, least = self.system, self.system.type.sym("least")
        error, residual, jacobian, _ = self.linearised(endemic)

        def then(step: Any) -> list[Any]:
            state, moved, done = system.state, stepped(system, step, endemic), error < TOLERANCE
            # The last step only adds digits. Where the Jacobian is singular it would throw them away.
            small = all_of(ca.fabs(moved - state) <= 1e-4 * (state + ca.sum1(state) / system.size))
            moved = either(done * (1 - small * (error > 1e-15)), state, moved)
            return [done, (1 - done) * is_finite(moved) * (prevalence_of(system, moved) >= least), moved]

        return SolvingKernel([*system.inputs, least], -jacobian, residual, then, system.infected, signed=endemic)

    def _step_kernel(self, endemic: bool) -> Kernel:
        step = self.system.symbol(self.system.model.compartments)
        return Kernel([self.system.state, step], [stepped(self.system, step, endemic)])

    def under_present_rates(self, boost: Any = 1) -> Any:
        """The symbolic state that the present rates would lead to if they held still."""
        system = self.system
        times = residence(system.equations, system.amounts, system.constants.zero, boost)
        start, _ = system.constants.start()
        for names in self.conserved:
            stretch = sum(start[name] for name in names) / sum(times[name] for name in names)
            times |= {name: times[name] * stretch for name in names}
        # Births that answer to crowding would overshoot, so those populations keep their present total.
        model, fixed = system.model, sum(self.conserved, ())
        entries = [flow for flow in model.rate_flows if not flow.source and flow.target not in model.infected]
        born = {flow.target for flow in entries if model.reads(flow.amount, model.compartments)}
        crowded = [name for names in model.populations if born & set(names) for name in names if name not in fixed]
        if crowded:
            stretch = sum(system.amounts[name] for name in crowded) / sum(times[name] for name in crowded)
            times |= {name: times[name] * stretch for name in crowded}
        return system.stack(times)

    @cached_property
    def _relax(self) -> Kernel:
        """(state, coverage, parameters, share) -> the state moved by that share toward the relaxed one, if usable."""
        system, target, share = self.system, self.under_present_rates(), self.system.type.sym("share")
        moved = (1 - share) * system.state + share * target
        return Kernel([*system.inputs, share], [either(is_finite(target) * all_of(target >= 0), moved, system.state)])

    @cached_property
    def _free_guess(self) -> Kernel:
        system = self.system
        guess = self.under_present_rates() * ca.DM((~system.infected).astype(float))
        return Kernel(system.inputs, [either((guess >= 0) * (guess < np.inf), guess, system.state)])

    @cached_property
    def _evenly(self) -> Kernel:
        """A first guess without infection: each population's starting total, or else 1, spread evenly."""
        system, model = self.system, self.system.model
        start, _ = system.constants.start()
        amounts = dict.fromkeys(model.compartments, system.constants.zero)
        for names in model.populations:
            total, well = sum(start[name] for name in names), [name for name in names if name not in model.infected]
            is_given = not model.initial.keys().isdisjoint(names)
            usual = 1.0 if names[-1] in model.infected or is_given else 1e-3
            amounts |= {name: (total + usual * (total == 0)) / len(well) for name in well}
        return Kernel(system.inputs[1:], [system.stack(amounts)])

    def _half_infected(self, free: Array) -> Array:
        """A state above any endemic one. A population that is empty without infection, as a reservoir is, gets 1."""
        model = self.system.model
        amounts = by_name(model.compartments, free, self.system.count)
        for names in model.populations:
            if ill := [name for name in names if name in model.infected]:
                total = np.sum([amounts[name] for name in names], axis=0)
                amounts |= {name: amounts[name] / 2 for name in names}
                amounts |= dict.fromkeys(ill, np.where(total > 0, total, 1.0) / (2 * len(ill)))
        return np.concatenate(list(amounts.values()), axis=1)

    def infection_free(self, coverage: Array, parameters: Array) -> Array:
        (start,) = self._evenly(coverage, parameters)
        (guess,) = self._free_guess(start, coverage, parameters)
        states, _ = self.newton(guess, coverage, parameters, endemic=False)
        # Births in proportion to the population also balance when nobody is left.
        for row in np.flatnonzero(~(states.sum(axis=1) > 1e-6 * guess.sum(axis=1))):
            late = self._run_on(False, start[row], coverage[row], parameters[row])
            states[row] = self.newton(late[None], coverage[[row]], parameters[[row]], endemic=False)[0]
        return states

    def newton(self, guess: Array, coverage: Array, parameters: Array, endemic: bool = True) -> tuple[Array, Array]:
        """The states, and whether each has the determinant of a stable state (a saddle has not)."""
        solved, not_saddle = np.full(guess.shape, np.nan), np.zeros(len(guess), bool)
        rows, states, extinct = np.arange(len(guess)), guess, 1e-14 * (guess @ self.system.infected)[:, None]
        with np.errstate(all="ignore"):
            for _ in range(40):
                if not rows.size:
                    break
                done, going, states, *sign = self._newton_step(endemic)(states, coverage, parameters, extinct)
                if going.all():
                    continue
                done, going = np.flatnonzero(done), np.flatnonzero(going)
                solved[rows[done]] = states.take(done, axis=0)
                if endemic:
                    not_saddle[rows[done]] = sign[0][done, 0]
                rows, states, coverage, parameters, extinct = (
                    array.take(going, axis=0) for array in (rows, states, coverage, parameters, extinct)
                )
        return solved, not_saddle

    def stepped(self, states: Array, step: Array, endemic: bool = True) -> Array:
        return self._step(endemic)(states, step)[0]

    def relaxed(self, states: Array, coverage: Array, parameters: Array, rounds: int) -> Array:
        for n in range(rounds):
            # Full steps shed the starting guess; half steps then damp any overshoot.
            (states,) = self._relax(states, coverage, parameters, np.full((len(states), 1), 1.0 if n < 6 else 0.5))
        return states

    def settle(self, coverage: Array, parameters: Array, guess: Array | None = None) -> Array:
        """The state that counts: the one continuous with `guess`, else the highest endemic one.

        A guess without infection stays so while R is at most 1.
        """
        system = self.system
        states = np.full((len(coverage), system.size), np.nan)
        if guess is not None:
            warm = np.flatnonzero(guess @ system.infected > 0)
            found, not_saddle = self.newton(guess[warm], coverage[warm], parameters[warm])
            states[warm[not_saddle]] = found[not_saddle]
        rows = np.flatnonzero(np.isnan(states[:, 0]))
        if not rows.size:
            return states
        free = self.infection_free(coverage[rows], parameters[rows])
        safe = system.reproduction(free, coverage[rows], parameters[rows]) <= 1 + AT_THRESHOLD
        if system.may_import:
            safe &= system.velocity(free, coverage[rows], parameters[rows])[0] @ system.infected <= 0
        states[rows[safe]] = free[safe]
        search = ~safe if guess is not None else np.ones(len(rows), bool)
        if guess is not None:
            search |= guess[rows] @ system.infected != 0
        search &= ~np.isnan(free[:, 0])
        rows, free, safe = rows[search], free[search], safe[search]
        found = self._from_above(coverage[rows], parameters[rows], free, must_exist=~safe)
        # With R <= 1, infinity says that there is no endemic state. NaN says that the search failed.
        found = np.where(np.isinf(found), free, found)
        distinct = ~safe | ~(np.abs(found - free).max(axis=1) <= DISTINCT * free.max(axis=1))
        states[rows[distinct]] = found[distinct]
        return states

    @cached_property
    def _pinned(self) -> PinnedForce:
        return PinnedForce(self)

    def _from_above(self, coverage: Array, parameters: Array, free: Array, must_exist: Array) -> Array:
        """The highest endemic state; infinity where there is none, and NaN where the search failed."""
        states = np.full(free.shape, np.nan)
        if not len(free):
            return states
        heavy = self._half_infected(free)

        def attempt(rows: Array, trial: Array) -> None:
            found, not_saddle = self.newton(trial, coverage[rows], parameters[rows])
            states[rows[not_saddle]] = found[not_saddle]

        def unsolved() -> Array:
            return np.flatnonzero(np.isnan(states[:, 0]))

        # With imports a low state always exists, and the quick attempt might stop there.
        rows = np.flatnonzero(must_exist & (not self.system.may_import))
        attempt(rows, self.relaxed(heavy[rows], coverage[rows], parameters[rows], 12 if rows.size else 0))
        if (rows := unsolved()).size:
            found = self._pinned.highest(heavy[rows], coverage[rows], parameters[rows], free[rows], must_exist[rows])
            states[rows] = found
        # Strains that compete, or groups that never meet, can hide the state from the pinned force.
        for rounds in (60, 1000):
            if (rows := unsolved()).size:
                attempt(rows, self.relaxed(heavy[rows], coverage[rows], parameters[rows], rounds))
        for row in unsolved():
            late = self._run_on(True, heavy[row], coverage[row], parameters[row])
            if not must_exist[row] and late @ self.system.infected < DISTINCT * free[row].max():
                states[row] = np.inf
            else:
                states[row] = self.newton(late[None], coverage[[row]], parameters[[row]])[0]
        return states

    def _run_on(self, with_infection: bool, state: Array, coverage: Array, parameters: Array) -> Array:
        """The last resort for a starting guess: lets the equations run."""
        from scipy.integrate import solve_ivp

        keep = np.ones(len(state)) if with_infection else ~self.system.infected
        budget = iter(range(20_000))

        def velocity(_: float, x: Array) -> Array:
            next(budget)
            return self.system.velocity(np.maximum(x, 0)[None], coverage[None], parameters[None])[0][0] * keep

        with np.errstate(all="ignore"):
            try:
                pace = np.abs(velocity(0, state)).max() / state.max()
                late = solve_ivp(velocity, (0, 1e9 / (pace + 1e-30)), state, "BDF", rtol=1e-5, atol=1e-14).y[:, -1]
            except (StopIteration, ValueError):
                return state * np.nan
        return np.maximum(late, 0) if late.sum() > 1e-9 * state.sum() else state * np.nan

    def is_stable(self, state: Array, coverage: Array, parameters: Array) -> bool:
        system = self.system
        jacobian = system.velocity(state[None], coverage[None], parameters[None])[1][0]
        pace = np.abs(np.diag(jacobian)).max()
        # A conserved size has a zero eigenvalue that says nothing about stability; shift it away.
        for names in self.conserved:
            for group in np.eye(system.count):
                in_group = np.tile(group, len(system.model.compartments))
                jacobian -= pace * np.outer(system.mask(names[:1]) * in_group, system.mask(names) * in_group)
        return bool(np.linalg.eigvals(jacobian).real.max() < 1e-13 * pace)


def steady_states(scenario: Scenario) -> SteadyStates:
    system, model = compiled(scenario.model, scenario.groups), scenario.model
    coverage, parameters = (np.tile(a, (3, 1)) for a in (np.mean(scenario.bounds, axis=0), scenario.parameters))
    trials = 0.5 + 0.4 * np.sin(np.arange(3 * system.size) ** 2).reshape(3, -1)
    change = system.velocity(trials / len(model.compartments), coverage, parameters)[0]
    change = change.reshape(3, len(model.compartments), system.count)
    start = system.initial(coverage, parameters)[0][0]
    conserved: list[tuple[str, ...]] = []
    # Births that replace deaths can hold a total constant across populations that no flow joins.
    unions = (union for size in range(len(model.populations)) for union in combinations(model.populations, size + 1))
    for union in islice(unions, 1000):
        names = tuple(sorted(sum(union, ()), key=lambda name: name in model.infected))
        own = change[:, [model.compartments.index(name) for name in names]]
        constant = (np.abs(own.sum(axis=1)) <= 1e-14 * np.abs(own).sum(axis=1)).all()
        if constant and not any(set(names) & set(other) for other in conserved):
            if not start[system.mask(names)].sum() > 0:
                raise InputError(
                    f"{model.origin}: the total of {', '.join(names)} never changes. Either a rate of entry "
                    "or exit is zero by mistake, or [initial] must give them a size."
                )
            conserved.append(names)
    return _cached(system, tuple(conserved))


_cached = lru_cache(maxsize=16)(SteadyStates)


def imbalance(scenario: Scenario, state: Array, coverage: Array) -> float:
    """How far a state is from steady in the plain equations, relative to its flows."""
    model = scenario.model
    equations = equations_at(scenario, coverage, state)
    passages = equations.passages(model.rate_flows, equations.values)
    change = equations.change(model.rate_flows, passages)
    gaps = []
    for names in (model.infected, model.compartments):
        throughput = sum(
            np.sum(p) for f, p in zip(model.rate_flows, passages) if f.source in names or f.target in names
        )
        gaps.append(sum(np.abs(change[name]).sum() for name in names) / (throughput + 1e-300))
    return float(np.max(gaps))


def steady_check(scenario: Scenario, state: Array, coverage: Array) -> Check:
    require_valid_at(scenario, state, coverage)
    return check("Imbalance of the steady state, relative to its flows", imbalance(scenario, state, coverage), BALANCED)
