"""The game of vaccinating at birth when immunity wanes with time since the dose."""

from collections.abc import Iterator

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.tallies import BY_DECISION, Tally, tally_count
from vaxpolicy.epidemic.waning.model import WaningModel
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.kinds.endemic import CYCLES
from vaxpolicy.numerics.checks import Check


class WaningGame(Game):
    """The state is the force of infection."""

    is_steady = True

    def __init__(self, scenario: Scenario, parameters: Array | None = None, objective: Tally = Tally.COST) -> None:
        super().__init__(scenario, parameters, objective)
        self.models = [WaningModel(self.model, row) for row in self.parameters]

    @property
    def rows_in_a_chunk(self) -> int:
        return 50

    def has_infection(self, outcome: Outcome) -> Array:
        return outcome.state[:, 0] > 0

    @property
    def per(self) -> str:
        return super().per + " over a lifetime"

    def _each(self, rows: Array) -> Iterator[tuple[WaningModel, Array]]:
        return ((self.models[row], np.flatnonzero(rows == row)) for row in set(rows.tolist()))

    def reproduction(self, coverage: Array, rows: Array) -> Array:
        values = np.empty(len(rows))
        for model, which in self._each(rows):
            values[which] = model.reproduction(coverage[which, 0])
        return values

    def _highest_forces(self, coverage: Array, rows: Array) -> Array:
        forces = np.zeros(len(rows))
        for model, which in self._each(rows):
            owners, found = model.endemic_forces(coverage[which, 0])
            np.maximum.at(forces, which[owners], found)
        return forces

    def persists(self, coverage: Array, rows: Array) -> Array:
        return self._highest_forces(coverage, rows) > 0

    def _options(self, forces: Array, rows: Array) -> tuple[Array, Array]:
        """Tallies (n, tally, 2) of an unvaccinated and a vaccinated newborn, and their slopes by the force."""
        tallies, slopes = np.zeros((2, len(rows), tally_count(self.model), 2))
        for model, which in self._each(rows):
            per_infection, per_birth = np.zeros((2, tally_count(self.model), 2))
            illness = [model.burden(f"{kind}_cost", f"{kind}_qalys") for kind in ("infection", "subclinical")]
            per_infection[[Tally.COST, Tally.PERCEIVED, Tally.ILLNESS]] = illness
            per_infection[Tally.INFECTIONS] = 1
            per_dose = per_birth[:, 1]
            per_dose[Tally.COST] = model.burden("dose_cost", "dose_qalys")
            per_dose[Tally.PERCEIVED] = model.burden("perceived_dose_cost", "dose_qalys")
            per_dose[Tally.DOSES] = per_dose[BY_DECISION] = 1
            hazards, hazard_slopes = model.hazards(forces[which])
            tallies[which] = (forces[which] * hazards).T[:, None] * per_infection + per_birth
            slopes[which] = (hazards + forces[which] * hazard_slopes).T[:, None] * per_infection
        return tallies, slopes

    def outcome(
        self, coverage: Array, rows: Array, guess: Array | None = None, own: bool = True, slope: bool = True
    ) -> Outcome:
        forces = self._highest_forces(coverage, rows)
        if guess is not None:
            forces[(guess[:, 0] == 0) & (self.reproduction(coverage, rows) <= 1 + 1e-12)] = 0
        options, by_force = self._options(forces, rows)
        shares = np.column_stack([1 - coverage, coverage])
        response = np.zeros(len(rows))
        for model, which in self._each(rows):
            which = which[forces[which] > 0]
            (a, b), slopes = model.offspring(forces[which])
            response[which] = (a - b) / (slopes.T * shares[which]).sum(axis=1)
        switch = options[..., 1] - options[..., 0]
        total = switch[:, self.objective] + (by_force[:, self.objective] * shares).sum(axis=1) * response
        tallies = np.einsum("nto,no->nt", options, shares)
        return self._outcome(rows, coverage, forces[:, None], tallies, switch, total[:, None], np.ones(len(rows)))

    def deviation(self, choice: Array, outcome: Outcome) -> Array:
        return outcome.tallies + (choice - outcome.coverage)[:, :, None] * outcome.own[:, 0]

    def _births(self, rows: Array) -> Array:
        return np.array([self.models[row].mu for row in rows])

    def doses_without_infection(self, coverage: Array, rows: Array) -> Array:
        return coverage * self._births(rows)[:, None]

    def people_counted(self, outcome: Outcome) -> Array:
        return self._births(outcome.rows)

    def head_counts(self, outcome: Outcome) -> Array:
        return outcome.tallies * self._births(outcome.rows)[:, None, None]

    def verify(self, outcome: Outcome) -> list[Check]:
        from vaxpolicy.epidemic.waning.dynamics import elements_check

        return [elements_check(self.models[0], outcome.coverage[0, 0], outcome.state[0, 0])]

    def warnings(self, outcome: Outcome) -> list[str]:
        force = outcome.state[0, 0]
        return [CYCLES] if force and not self.models[0].is_stable(outcome.coverage[0, 0], force) else []
