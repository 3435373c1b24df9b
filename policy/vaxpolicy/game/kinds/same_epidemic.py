"""A game that changes only what people weigh, and leaves every question about the epidemic to another."""

from vaxpolicy.arrays import Array
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.numerics.checks import Check


class SameEpidemic(Game):
    def __init__(self, equals: Game) -> None:
        super().__init__(equals.scenario, equals.parameters)
        self.equals, self.model, self.is_steady = equals, equals.model, equals.is_steady

    def reproduction(self, coverage: Array, rows: Array) -> Array:
        return self.equals.reproduction(coverage, rows)

    def reproduction_slopes(self, coverage: Array, rows: Array) -> tuple[Array, Array]:
        return self.equals.reproduction_slopes(coverage, rows)

    def doses_without_infection(self, coverage: Array, rows: Array) -> Array:
        return self.equals.doses_without_infection(coverage, rows)

    def herd_doses(self, coverage: Array, rows: Array) -> Array:
        return self.equals.herd_doses(coverage, rows)

    def persists(self, coverage: Array, rows: Array) -> Array:
        return self.equals.persists(coverage, rows)

    def head_counts(self, outcome: Outcome) -> Array:
        return self.equals.head_counts(outcome)

    def total_objective(self, outcome: Outcome) -> Array:
        return self.equals.total_objective(outcome)

    def people_counted(self, outcome: Outcome) -> Array:
        return self.equals.people_counted(outcome)

    def has_infection(self, outcome: Outcome) -> Array:
        return self.equals.has_infection(outcome)

    def warnings(self, outcome: Outcome) -> list[str]:
        return self.equals.warnings(outcome)

    def checks_of_r(self, coverage: Array) -> list[Check]:
        return self.equals.checks_of_r(coverage)

    def log_growth(self, coverage: Array) -> float:
        return self.equals.log_growth(coverage)

    def reproduction_now(self, coverage: Array) -> float | None:
        return self.equals.reproduction_now(coverage)

    @property
    def useful_upper(self) -> Array:
        return self.equals.useful_upper

    @property
    def may_import(self) -> bool:
        return self.equals.may_import

    @property
    def integrates(self) -> bool:
        return self.equals.integrates

    @property
    def rows_in_a_chunk(self) -> int:
        return self.equals.rows_in_a_chunk

    @property
    def noise(self) -> float:
        return self.equals.noise

    @property
    def per(self) -> str:
        return self.equals.per
