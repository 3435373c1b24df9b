"""Steady states and time courses of a model of kind "waning"."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.accounts import Accounts, Reckoning, Run
from vaxpolicy.epidemic.dynamics import Changes, Diagram, Dynamics, Ledger, SteadyState, Trajectory, whole_times
from vaxpolicy.epidemic.waning import accounts
from vaxpolicy.epidemic.waning.elements import NO_INFECTION, Discretised, element_edges, unpacked
from vaxpolicy.epidemic.waning.model import WaningModel
from vaxpolicy.errors import InputError
from vaxpolicy.numerics.checks import Check, check, worst

MOST_LIFETIMES = 200
Stages = list[tuple[float, WaningModel, float]]


def elements_check(model: WaningModel, coverage: float, force: float) -> Check:
    """Puts a force from the integral equation into the discretised PDE."""
    elements = Discretised(model, coverage, element_edges([model], 1.5), order=7)
    state, amounts = elements.steady(force), model.compartments(coverage, force)
    gap = (
        abs(elements.transmission @ state[1:3] / force - 1) if force else abs(elements.mass @ state[4:] - amounts["V"])
    )
    return check("Steady state of the PDE against the integral equation, relative", gap, 1e-5)


class WaningDynamics(Dynamics):
    second_method, accounts_agreement, runs_in_a_chunk = "coarser elements", 1e-3, 20

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.waning, self.coverage = WaningModel(scenario.model, scenario.parameters), float(scenario.coverage[0])

    @staticmethod
    def faults(scenario: Scenario, parameters: Array) -> dict[int, str]:
        found = {}
        for row, values in enumerate(parameters):
            try:
                WaningModel(scenario.model, values)
            except InputError as error:
                found[row] = str(error)
        return found

    @staticmethod
    def with_doses_seen_truly(model: Model) -> Model:
        roles = model.details.roles | {"perceived_dose_cost": model.details.roles["dose_cost"]}
        return replace(model, details=replace(model.details, roles=roles))

    @staticmethod
    def prices_of_doses(model: Model) -> frozenset[str]:
        roles = model.details.roles
        others = [e for role, e in roles.items() if not role.endswith("dose_cost")]
        others += [e for piece in model.details.pieces for e in piece]
        return model.needs(roles["dose_cost"]) - model.needs(*others, model.qaly_value)

    @staticmethod
    def today(scenario: Scenario, parameters: Array) -> list[Array]:
        return [accounts.today(scenario, row) for row in parameters]

    @staticmethod
    def accounts(scenario: Scenario, runs: Sequence[Run], reckoning: Reckoning) -> list[Accounts]:
        return [accounts.accounts(scenario, np.asarray(run.start), run.stages, reckoning) for run in runs]

    @staticmethod
    def doubts_about_today(scenario: Scenario) -> list[str]:
        force, coverage = accounts.today(scenario, scenario.parameters)[:2]
        if not force or WaningModel(scenario.model, scenario.parameters).is_stable(coverage, force):
            return []
        return [
            "Strategies start from a steady state that is unstable. At today's coverage infection would come in "
            "waves, and the totals would depend on where among them the programme began."
        ]

    @staticmethod
    def longest_run(scenario: Scenario) -> float:
        return MOST_LIFETIMES / WaningModel(scenario.model, scenario.parameters).mu

    @staticmethod
    def only_at_the_start(model: Model) -> frozenset[str]:
        roles = model.details.roles
        others = [e for role, e in roles.items() if role != "seed"]
        others += [e for piece in model.details.pieces for e in piece]
        return model.needs(roles["seed"]) - model.needs(*others)

    def reproduction(self) -> float:
        return float(self.waning.reproduction(np.array(self.coverage)))

    def facts(self) -> dict[str, Any]:
        model = self.waning
        (a, b), slopes = (values[:, 0] for values in model.offspring(np.zeros(1)))
        critical = 0.0 if a <= 1 else (a - 1) / (a - b) if b <= 1 else np.nan
        slope = slopes @ (1 - critical, critical) if a >= 1 else np.nan
        subclinical = model.r_subclinical * (1 - model.w)
        bound = model.r0 * (1 - self.coverage) + (subclinical * model.largest_k if subclinical else 0)
        return {
            "r0": model.r0,
            "critical_coverage": critical,
            "critical_coverage_ignoring_subclinical": 1 - 1 / max(model.r0, 1),
            "bifurcation": {
                "direction": None if np.isnan(slope) else "backward" if slope > 0 else "forward",
                "slope": slope,
            },
            "global_stability": {"bound": bound, "holds": bound < 1},
        }

    def remarks(self) -> list[str]:
        facts = self.facts()
        critical, bound = facts["critical_coverage"], facts["global_stability"]["bound"]
        reach = "No coverage brings R to 1" if np.isnan(critical) else f"R falls to 1 at {critical:.1%} coverage"
        remarks = [
            f"{reach}; ignoring subclinical infection would suggest "
            f"{facts['critical_coverage_ignoring_subclinical']:.1%}."
        ]
        if direction := facts["bifurcation"]["direction"]:
            remarks.append(f"The bifurcation at R = 1 is {direction} (slope {facts['bifurcation']['slope']:.4g}).")
        verdict = "below 1, so infection dies out from any start" if bound < 1 else "not below 1, so it proves nothing"
        return [*remarks, f"The bound for global stability is {bound:.4g}: {verdict}."]

    def states(self) -> tuple[list[SteadyState], list[Check]]:
        model, coverage = self.waning, self.coverage
        forces = [0.0, *model.endemic_forces(np.array([coverage]))[1][::-1]]
        states = [
            SteadyState(
                force > 0,
                model.is_stable(coverage, force),
                {name: np.array([value]) for name, value in model.compartments(coverage, force).items()},
                {"force": np.array([force])},
            )
            for force in forces
        ]
        return states, worst([elements_check(model, coverage, force) for force in forces])

    def diagram(self, name: str, low: float, high: float) -> Diagram:
        values = np.linspace(low, high, 201)
        if name in self.scenario.model.decisions:
            model = self.waning
            ends = model.endemic_forces(np.array([low, high]))[1]
            forces = np.sort(np.concatenate([model.forces[model.forces > 1e-6 * model.mu], ends]))
            along = model.steady_coverage(forces)
            inside = (along >= low - 1e-12) & (along <= high + 1e-12)
            points = [(model, p, p, force) if kept else None for p, force, kept in zip(along, forces, inside)]
            reproduction = model.reproduction(values)
        else:
            points, reproduction = self._over_parameter(name, values)
        branches: list[list[list[float]]] = [[]]
        for point in points:
            if point is None:
                branches.append([])
                continue
            model, value, coverage, force = point
            stable = model.is_stable(coverage, force)
            amounts = model.compartments(coverage, force)
            branches[-1].append(
                [value, amounts["I1"] + amounts["I2"], float(model.reproduction(np.array(coverage))), stable]
            )
        free = np.column_stack([values, 0 * values, reproduction, reproduction < 1])
        return Diagram([np.array(branch) for branch in branches if branch], free)

    def _over_parameter(self, name: str, values: Array) -> tuple[list[Any], Array]:
        """The states at each value, joined into one branch for each rank from the highest."""
        models = [WaningModel(self.scenario.model, row) for row in self.scenario.parameter_rows({name: values})]
        forces = [model.endemic_forces(np.array([self.coverage]))[1][::-1] for model in models]
        points: list[Any] = []
        for rank in range(max(map(len, forces))):
            for model, value, found in zip(models, values, forces):
                points.append((model, value, self.coverage, found[rank]) if rank < len(found) else None)
            points.append(None)
        return points, np.array([model.reproduction(np.array(self.coverage)) for model in models])

    def trajectory(self, until: float | None, changes: Changes) -> Trajectory:
        model = self.waning
        end = until or float(f"{10 / model.mu:.2g}")
        if end * model.mu > MOST_LIFETIMES:
            raise InputError(f"--until: {end:g} is over {MOST_LIFETIMES} lifetimes, the limit for this kind of model.")
        stages = [(0.0, model, self.coverage)]
        stages += [(t, WaningModel(s.model, s.parameters), float(s.coverage[0])) for t, s in changes if t < end]
        # Epidemics last weeks within centuries, so the peak needs a far finer grid than the output.
        fastest = max(stage[1].role["transmission"] for stage in stages) + model.mu
        early = np.arange(0, min(end, 3000 / fastest), 0.1 / fastest)
        times = np.unique(np.concatenate([np.linspace(0, end, 3001), early, [stage[0] for stage in stages]]))
        amounts, new, incidence = self._run(stages, times, 1.3, 1e-8)
        coarse, coarse_new, _ = self._run(stages, times, 1.0, 1e-6)
        prevalence = amounts["I1"] + amounts["I2"]
        gap = max(
            abs(coarse_new[-1] - new[-1]) / (new[-1] + 1e-3),
            *(abs(coarse[n].mean() - amounts[n].mean()) for n in amounts),
        )
        checks = [
            check("Time course against coarser elements", gap, 1e-2),
            check("People gained or lost by the scheme", np.abs(sum(amounts.values()) - 1).max(), 1e-6),
        ]
        kept = np.isin(times, np.linspace(0, end, 3001)) | (np.arange(len(times)) % 40 == 0)
        kept[[np.argmax(prevalence), np.argmax(incidence)]] = True
        return Trajectory(
            times[kept],
            {name: values[kept, None] for name, values in amounts.items()},
            prevalence[kept],
            incidence[kept],
            _peak(times, prevalence),
            _peak(times, incidence),
            float(new[-1]),
            checks,
            lambda: self._ledger(stages, times),
        )

    def _ledger(self, stages: Stages, grid: Array) -> Ledger:
        times = whole_times(grid[-1], 1)
        # A whole time stands in for a point of the grid that only rounding sets apart from it.
        apart = np.abs(grid - np.round(grid)) > 1e-9 * grid
        grid = np.unique(np.concatenate([grid[apart], times, [stage[0] for stage in stages]]))
        amounts, new, _ = self._run(stages, grid, 1.3, 1e-8)
        rows = np.searchsorted(grid, times)
        kept = {name: values[rows, None] for name, values in amounts.items()}
        return Ledger(times, kept, kept["I1"] + kept["I2"], new[rows, None])

    def _run(
        self, stages: Stages, times: Array, fineness: float, tolerance: float
    ) -> tuple[dict[str, Array], Array, Array]:
        """Amounts, cumulative infections and incidence, from the infection-free state with a seed."""
        edges = element_edges([model for _, model, _ in stages], fineness)
        seed, packed = self.waning.role["seed"], np.zeros(0)
        rows = np.zeros((len(times), 7))
        for (start, model, coverage), stop in zip(stages, [*(stage[0] for stage in stages[1:]), times[-1]]):
            elements = Discretised(model, coverage, edges)
            if not packed.size:
                packed = np.append(elements.steady(0.0) * (1 - seed), 0)
                packed[1:3] = np.log(seed) if seed else NO_INFECTION, 1
            within = (times >= start) & (times <= stop)
            if stop > start:
                course = elements.run(packed, times[within], tolerance)
                packed, states = course[-1], unpacked(course)
                at_risk = states[:, 0] + (1 - model.w) * states[:, 4:] @ elements.exposed
                incidence = states[:, 1:3] @ elements.transmission * at_risk
                rows[within] = np.column_stack(
                    [states[:, :3], states[:, 4:] @ elements.mass, states[:, 3], course[:, -1], incidence]
                )
        return dict(zip(self.scenario.model.compartments, rows.T)), rows[:, 5], rows[:, 6]


def _peak(times: Array, values: Array) -> tuple[float, float]:
    """The top of the parabola through the highest point and its neighbours."""
    n = int(np.argmax(values))
    if n in (0, len(times) - 1):
        return float(times[n]), float(values[n])
    curve = np.polynomial.Polynomial.fit(times[n - 1 : n + 2], values[n - 1 : n + 2], 2)
    time = float(curve.deriv().roots()[0])
    return time, float(curve(time))
