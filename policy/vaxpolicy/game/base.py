"""What every kind of model tells the searches for equilibria and optima."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.tallies import BY_DECISION, Tally
from vaxpolicy.errors import InputError
from vaxpolicy.numerics.checks import Check

if TYPE_CHECKING:
    from vaxpolicy.game.programs.planner import Planner

NUDGE = 1e-6
"""Of a choice, for differences."""


@dataclass(frozen=True)
class Outcome:
    """What follows from each of several coverages. Every array starts with that axis; NaN marks a failure."""

    rows: Array
    """Which set of parameters each belongs to."""
    coverage: Array
    state: Array
    """Whatever lets the game price a deviation, or start the next solve near this one."""
    tallies: Array
    """(n, tally, player), per person."""
    own: Array
    """(n, choice, tally, player): slopes of one person's tallies by that person's own choice."""
    cost: Array
    slope: Array
    """Of the social cost, by each coverage."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Array | slice | list[int]) -> "Outcome":
        if isinstance(index, np.ndarray) and index.dtype == int:
            # Several times as fast as indexing, for arrays with short rows.
            return Outcome(*(getattr(self, field.name).take(index, axis=0) for field in fields(self)))
        return Outcome(*(getattr(self, field.name)[index] for field in fields(self)))

    @staticmethod
    def join(parts: Sequence["Outcome"]) -> "Outcome":
        return Outcome(*(np.concatenate([getattr(p, field.name) for p in parts]) for field in fields(Outcome)))

    def gain(self, subsidy: Array | None = None) -> Array:
        """What one person believes that they gain from a little more of each choice."""
        return -net_cost(self.own, self.rows, subsidy).reshape(self.coverage.shape)


def net_cost(tallies: Array, rows: Array, subsidy: Array | None) -> Array:
    """Perceived cost less payments, for tallies (n, ..., tally, group) and a subsidy (row, coverage)."""
    perceived = tallies[..., Tally.PERCEIVED, :]
    if subsidy is None:
        return perceived
    doses = tallies[..., BY_DECISION, :]
    return perceived - np.einsum("n...kg,nkg->n...g", doses, subsidy[rows].reshape(len(rows), *doses.shape[-2:]))


class Game(ABC):
    """A scenario's game for one or many sets of parameters. Methods take a coverage and a row for each point."""

    is_steady = False
    """Whether costs are those of a steady state. Infection then ends at a threshold, where costs have a kink or a
    jump, and head counts are per unit of time."""

    has_costs = True
    """False where only R and the doses that keep infection out are defined."""

    def __init__(self, scenario: Scenario, parameters: Array | None = None, objective: Tally = Tally.COST) -> None:
        self.scenario, self.model, self.objective = scenario, scenario.model, objective
        self.parameters = scenario.parameters[None] if parameters is None else parameters
        self.lower, self.upper = scenario.bounds
        self.sizes = scenario.weights
        """Of the groups, as shares, for head counts."""
        self.weights = np.ones(1) if self.model.ageing else self.sizes
        """Of the players. Each group is one, but those who age make one player, with a choice in every band."""
        self.choice_count = len(self.lower) // len(self.weights)
        """What each player chooses: the decisions or, with ageing, every entry of the coverage."""
        self.free = np.flatnonzero(self.upper > self.lower)
        self.span = (self.upper - self.lower)[self.free]
        by_decision = [self.sizes if width > 1 else np.ones(1) for width in scenario.layout.widths.values()]
        self.free_weights = np.concatenate([[], *by_decision])[self.free]
        """The size of the group that makes each open choice."""
        self.open_choices = sorted({int(n) // len(self.weights) for n in self.free})
        self.all_rows = np.arange(len(self.parameters))

    @abstractmethod
    def reproduction(self, coverage: Array, rows: Array) -> Array:
        """R at the infection-free state."""

    @abstractmethod
    def outcome(
        self, coverage: Array, rows: Array, guess: Array | None = None, own: bool = True, slope: bool = True
    ) -> Outcome:
        """`own` and `slope` may be switched off to save work; they then come back as anything."""

    @abstractmethod
    def deviation(self, choice: Array, outcome: Outcome) -> Array:
        """The tallies of someone who makes `choice` amid each outcome."""

    def gain_slopes_by_row(self, outcome: Outcome, subsidy: Array | None = None) -> Array:
        """The exact Jacobian of each outcome's gains by everyone's coverage. No two may share a row."""
        raise NotImplementedError

    def gain_slopes(self, outcome: Outcome, subsidy: Array | None = None) -> Array:
        return np.array(self.gain_slopes_by_row(outcome[:1], subsidy)[0])

    def reproduction_slopes(self, coverage: Array, rows: Array) -> tuple[Array, Array]:
        """R, and its slopes by the open choices' coverage."""
        return self.differenced(self.reproduction, coverage, rows)

    def outcome_without_infection(self, coverage: Array, rows: Array) -> Outcome:
        """The steady state that would hold if infection were kept out, whatever R is. It has no slopes."""
        raise NotImplementedError

    def differenced(
        self, function: Callable[[Array, Array], Array], coverage: Array, rows: Array
    ) -> tuple[Array, Array]:
        """A function of coverages and rows, and its slopes by forward differences."""
        points, size = self.point_of(coverage), len(self.free)
        steps = np.where(points > 0.5, -NUDGE, NUDGE) * np.maximum(points, 0.05) * self.span
        nudged = np.repeat(coverage[:, None], size + 1, axis=1)
        nudged[:, np.arange(size), self.free] += steps
        values = function(nudged.reshape(-1, coverage.shape[1]), np.repeat(rows, size + 1)).reshape(-1, size + 1)
        slopes = np.zeros(coverage.shape)
        slopes[:, self.free] = (values[:, :-1] - values[:, -1:]) / steps
        return values[:, -1], slopes

    @abstractmethod
    def doses_without_infection(self, coverage: Array, rows: Array) -> Array:
        """(n, group): doses for each unit of group size, once or per unit of time."""

    @abstractmethod
    def head_counts(self, outcome: Outcome) -> Array:
        """Tallies for each unit of group size, once or per unit of time; infections and doses undiscounted."""

    @abstractmethod
    def verify(self, outcome: Outcome) -> list[Check]:
        """Works one outcome out again by another route."""

    def herd_doses(self, coverage: Array, rows: Array) -> Array:
        """(n, group): the doses that it takes to keep infection out at each coverage."""
        return self.doses_without_infection(coverage, rows)

    def total_herd_doses(self, coverage: Array) -> float:
        return float(self.herd_doses(coverage[None], np.zeros(1, int))[0] @ self.sizes)

    def total_objective(self, outcome: Outcome) -> Array:
        """(n, group): the objective for each unit of group size, once or per unit of time."""
        return self.head_counts(outcome)[:, self.objective]

    @abstractmethod
    def people_counted(self, outcome: Outcome) -> Array:
        """What turns a cost per person into one for each unit of population, once or per unit of time."""

    @property
    def stays_inside(self) -> Array:
        """For each place of a coverage, whether some always vaccinate and some never do."""
        return np.zeros(len(self.lower), bool)

    def is_past_any_subsidy(self, outcome: Outcome) -> Array:
        """Whether the coverage takes in even the most reluctant, who have no price."""
        return np.zeros(len(outcome), bool)

    def require_costs(self) -> None:
        if not self.has_costs:
            raise InputError(
                f"{self.model.origin}: this model repeats and has no steady state, so its costs need a horizon. "
                "Use 'compare --over T', or give the study a [compare] table with over = T."
            )

    def checks_of_r(self, coverage: Array) -> list[Check]:
        """For an R that takes an integration."""
        return []

    def log_growth(self, coverage: Array) -> float:
        """Something smooth with the sign of R - 1, under the first set of parameters."""
        return float(np.log(self.r_at(coverage)))

    @cached_property
    def payers(self) -> Array:
        """For each choice, the one whose subsidy its doses get."""
        return self.scenario.payers(self.scenario.held)

    def has_infection(self, outcome: Outcome) -> Array:
        return np.ones(len(outcome), bool)

    def reproduction_now(self, coverage: Array) -> float | None:
        """R as things stand at time 0, where that differs from R without infection."""
        return None

    @property
    def useful_upper(self) -> Array:
        """The highest coverage, less the decisions that R cannot depend on."""
        return self.upper

    @property
    def may_import(self) -> bool:
        """Whether infection arrives from outside, so that no coverage ends it."""
        return False

    @property
    def integrates(self) -> bool:
        """Whether each outcome takes an integration, so that searches must be sparing."""
        return False

    @property
    @abstractmethod
    def rows_in_a_chunk(self) -> int:
        """How many sets of parameters make about a second's work with one choice."""

    @cached_property
    def planner(self) -> "Planner":
        """Finds local optima by Ipopt. Pyomo is slow to import, and many rows need no planner."""
        from vaxpolicy.game.programs.planner import Planner

        return Planner(self)

    def coverage_of(self, points: Array) -> Array:
        """From points of the unit box of open choices to coverages."""
        coverage = np.tile(self.lower, (len(points), 1))
        coverage[:, self.free] += points * self.span
        return np.minimum(coverage, self.upper)

    def point_of(self, coverage: Array) -> Array:
        return np.clip((coverage - self.lower)[..., self.free] / self.span, 0, 1)

    def persists(self, coverage: Array, rows: Array) -> Array:
        """Whether infection can last although R is at most 1."""
        return np.zeros(len(rows), bool)

    def warnings(self, outcome: Outcome) -> list[str]:
        return []

    @property
    def noise(self) -> float:
        """The relative error of a computed gain."""
        return 1e-14

    @property
    def per(self) -> str:
        """Whom costs are counted for."""
        return f"per {self.model.person}"

    def at(self, coverage: Array, guess: Array | None = None, own: bool = True, slope: bool = True) -> Outcome:
        """The outcomes of one or more coverages under the first set of parameters."""
        points = np.atleast_2d(coverage)
        guesses = None if guess is None else np.broadcast_to(guess, (len(points), guess.shape[-1]))
        return self.outcome(points, np.zeros(len(points), int), guesses, own, slope)

    def r_at(self, coverage: Array) -> float:
        return float(self.reproduction(coverage[None], np.zeros(1, int))[0])

    @cached_property
    def cost_scale(self) -> float:
        """The size of this game's costs, against which tolerances are set."""
        ends = self.at(np.array([self.lower, self.upper]), own=False, slope=False).tallies
        return float(np.nanmax(np.abs(ends[:, [self.objective, Tally.PERCEIVED]]) @ self.weights, initial=0.0)) or 1.0

    def _outcome(
        self, rows: Array, coverage: Array, state: Array, tallies: Array, own: Array, slope: Array, people: Array
    ) -> Outcome:
        """Shapes flat results and puts them per person."""
        shape = (len(rows), self.choice_count, len(Tally) + self.choice_count, len(self.weights))
        tallies = tallies.reshape(len(rows), *shape[2:]) / people[:, None, None]
        own = own.reshape(shape) / people[:, None, None, None]
        cost = tallies[:, self.objective] @ self.weights
        return Outcome(rows, coverage, state, tallies, own, cost, slope / people[:, None])
