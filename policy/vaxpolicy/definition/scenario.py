"""A model with its values settled: the input of every computation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import BAND_SHARES, Model
from vaxpolicy.definition.objects import LIFE_TABLE, is_over_time, is_read_in
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import listing, suggest


def in_group(parameter: str, group: str) -> str:
    """The name of a column of values for one group alone."""
    return f"{parameter}[{group}]"


def parameter_of(column: str) -> str:
    return column.partition("[")[0]


@dataclass(frozen=True, eq=False)
class Groups:
    names: tuple[str, ...]
    population: Array
    mixing: Array
    """The contact matrix, over its spectral radius unless it is to stay unscaled."""
    contacts: Array
    """Contacts of one person in each group, in all."""
    notes: tuple[str, ...] = ()
    credit: str = ""
    ages: tuple[float, ...] = ()
    """Where each band starts, in years, if people age."""
    has_census: bool = True
    """False where `population` is to follow from the model's entries and exits."""
    mixes_evenly: bool = False
    """True where `mixing` is to follow from them too."""
    stationary: Array | None = None
    """The share of people that those entries and exits put in each band, once it has been worked out."""
    country: tuple[str, int] | None = None
    """With the year."""

    @cached_property
    def _content(self) -> tuple[Any, ...]:
        values = (getattr(self, entry.name) for entry in fields(self))
        return tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Groups) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)


@dataclass(frozen=True)
class Uptake:
    """How people differ over one decision. Tuples hold a value for each of its places in a coverage."""

    refusers: tuple[float, ...]
    spread: tuple[float, ...] | None
    """Of private costs; None where `responses` are to give it."""
    observed: tuple[float, ...] | None = None
    responses: tuple[tuple[float, float], ...] = ()
    """Pairs of price and coverage."""
    mean: tuple[float, ...] | None = None
    """The mean private cost, where it is fixed and so does not follow from what is observed."""
    real: bool = False
    """Whether private costs count in the social cost."""
    rule: str = ""
    speed: float = 0.0
    """By which, and how fast, coverage moves."""
    subsidy: tuple[float, ...] | None = None
    """Paid for each dose while it moves."""
    is_reset: bool = False
    """Whether the latest dated change set the decision."""


class Layout:
    """Where each decision stands in a coverage, which is flat: a value for each group, or just one for a decision
    that acts at set ages."""

    def __init__(self, model: Model, groups: Groups | None) -> None:
        count, has_ages = len(groups.names) if groups else 1, bool(groups and groups.ages)
        self.widths = {name: 1 if has_ages and model.acts_at_set_ages(name) else count for name in model.decisions}
        self.size = sum(self.widths.values())
        self.starts = dict(zip(self.widths, accumulate(self.widths.values(), initial=0)))

    def repeat(self, values: Sequence[Any] | Array) -> Array:
        """One value for each decision, in all of its places."""
        return np.repeat(np.array(values), np.array(list(self.widths.values()), int))

    def places(self, name: str) -> slice:
        return slice(self.starts[name], self.starts[name] + self.widths[name])

    def split(self, coverage: Array) -> dict[str, Array]:
        """By the last axis."""
        return {name: coverage[..., self.places(name)] for name in self.widths}


@dataclass(frozen=True, eq=False)
class Scenario:
    model: Model
    groups: Groups | None = None
    settings: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Parameters and decisions set over the model file, one value a group."""
    population: float | None = None
    counts_itself: bool = False
    """Whether `population` is the model's own head count, and so moves with its parameters."""
    calibrated: Mapping[str, str] = field(default_factory=dict)
    """The parameters that have been fitted, each with its data in words."""
    uptake: Mapping[str, Uptake] = field(default_factory=dict)
    today: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Values as they were when coverage was observed, for the names that a question has since changed."""
    over: float | None = None
    """The horizon over which an endemic model's game is judged, in place of its steady state."""

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.model, self.groups)

    @property
    def group_count(self) -> int:
        return len(self.groups.names) if self.groups else 1

    @property
    def weights(self) -> Array:
        return self.groups.population / self.groups.population.sum() if self.groups else np.ones(1)

    def weights_under(self, parameters: Array) -> Array:
        """For each row. They differ only in a resizable model, where no census fixes them."""
        shape = (*parameters.shape[:-1], self.group_count)
        if BAND_SHARES not in self.model.parameters or not self.groups or self.groups.has_census:
            return np.broadcast_to(self.weights, shape)
        first = list(self.model.parameters).index(BAND_SHARES) * self.group_count
        return parameters[..., first : first + self.group_count]

    @property
    def units(self) -> dict[str, Array]:
        """What turns each compartment's computed amounts back into those of the model file, by group."""
        ones = (1.0,) * self.group_count
        return {name: np.array(self.model.units.get(name, ones)) for name in self.model.compartments}

    def values(self, name: str) -> Array:
        declared = self.model.parameters.get(name) or self.model.decisions[name]
        if name in self.uptake and name not in self.settings and (observed := self.uptake[name].observed):
            return np.array(observed) * np.ones(self.group_count)
        return np.array(self.settings.get(name, (declared.value,) * self.group_count))

    @property
    def parameters(self) -> Array:
        """Every parameter's value in each group, flat, a parameter at a time."""
        return np.array([self.values(name) for name in self.model.parameters]).reshape(-1)

    @property
    def coverage(self) -> Array:
        """The decisions as they are set."""
        return np.array([value for name, width in self.layout.widths.items() for value in self.values(name)[:width]])

    @property
    def least_coverage(self) -> Array:
        return self.layout.repeat([d.low for d in self.model.decisions.values()])

    @property
    def held(self) -> tuple[str, ...]:
        """Decisions that are set, and so out of the game, provided that another is left to choose."""
        chosen = tuple(name for name in self.model.decisions if name in self.settings)
        return chosen if len(chosen) < len(self.model.decisions) else ()

    @property
    def moving(self) -> tuple[str, ...]:
        """Decisions whose coverage moves over time."""
        return tuple(name for name in self.model.decisions if name in self.uptake and self.uptake[name].rule)

    def payers(self, held: Iterable[str]) -> Array:
        """For each choice of a player, the one whose subsidy its doses get."""
        by_decision, layout = self.model.payers(held), self.layout
        if not self.model.ageing:
            return np.array(by_decision)
        payers = np.arange(layout.size)
        for name, payer in zip(self.model.decisions, (list(self.model.decisions)[n] for n in by_decision)):
            if layout.widths[payer] <= layout.widths[name]:
                payers[layout.places(name)] = np.arange(layout.size)[layout.places(payer)]
        return payers

    @property
    def bounds(self) -> tuple[Array, Array]:
        held = self.layout.repeat([name in self.held for name in self.model.decisions])
        most = np.concatenate([[], *map(self.reachable, self.model.decisions)])
        return np.where(held, self.coverage, self.least_coverage), np.where(held, self.coverage, most)

    def whole_range(self, name: str) -> tuple[float, float]:
        """A decision's values when nobody takes it up, and when everybody does."""
        declared = self.model.decisions[name]
        return (declared.low, declared.high) if self.model.is_rate(name) else (0.0, 1.0)

    def reachable(self, name: str) -> Array:
        """A decision's highest value in each of its places, given those who refuse."""
        declared = self.model.decisions[name]
        if name not in self.uptake:
            return np.full(self.layout.widths[name], declared.high)
        nobody, everybody = self.whole_range(name)
        willing = nobody + (everybody - nobody) * (1 - np.array(self.uptake[name].refusers))
        return np.array(np.clip(willing, declared.low, declared.high))

    def before_changing(self, names: Iterable[str]) -> "Scenario":
        """Remembers today's values of these, so that changing them does not change what people are like."""
        known = [name for name in names if name in self.model.parameters or name in self.model.decisions]
        now = {name: tuple(self.values(name).tolist()) for name in known}
        return replace(self, today={**now, **self.today}) if self.uptake else self

    def parameter_rows(self, columns: Mapping[str, Array]) -> Array:
        """One row of `parameters` for each entry of the columns, which apply to every group unless they name one."""
        count = len(next(iter(columns.values()))) if columns else 1
        rows = np.tile(self.parameters, (count, 1)).reshape(count, -1, self.group_count)
        for name, column in columns.items():
            parameter = parameter_of(name)
            names = self.groups.names if self.groups else ("",)
            groups = [n for n, group in enumerate(names) if name in (parameter, in_group(parameter, group))]
            rows[:, list(self.model.parameters).index(parameter), groups] = np.reshape(column, (count, -1))
        return rows.reshape(count, -1)

    def with_row(self, parameters: Array) -> "Scenario":
        """This under one row of `parameter_rows`."""
        values = zip(self.model.parameters, parameters.reshape(-1, self.group_count).tolist())
        return replace(self, settings={**self.settings, **{name: tuple(value) for name, value in values}})

    def reshapes_ages(self, parameters: Array) -> bool:
        """Whether any of these rows changes the sizes of the age bands, which the prepared model holds fixed."""
        names = self.model.ageing.shaped_by if self.model.ageing else ()
        shaping = np.repeat([name in names for name in self.model.parameters], self.group_count)
        return bool(((parameters != self.parameters) & shaping).any()) if names else False

    def with_values(self, values: Section | Mapping[str, Any]) -> "Scenario":
        table = values if isinstance(values, Section) else Section(values, self.model.origin)
        settings, groups = {**self.settings, **{name: self._read(table, name) for name in table}}, self.groups
        if groups and any(isinstance(value, str) and value == LIFE_TABLE for value in table.data.values()):
            from vaxpolicy.definition.groups.country import crediting_deaths

            groups = crediting_deaths(groups)
        return replace(self, settings=settings, groups=groups)

    def _read(self, table: Section, name: str) -> tuple[float, ...]:
        declared = {**self.model.parameters, **self.model.decisions}
        if cause := self.model.not_a_number(name):
            raise table.error(name, cause)
        if name not in declared:
            raise table.error(name, f"unknown parameter or decision '{name}'. {suggest(name, declared)}")
        given = table.raw(name)
        if is_over_time(given):
            raise table.error(name, "a table over time is given once, before the run: in [parameters] or with --set.")
        if isinstance(given, Mapping) or is_read_in(given):
            from vaxpolicy.definition.values.by_group import from_a_table

            if (read := from_a_table(table, name, self.model, self.groups)) is not None:
                table = replace(table, data={name: read.tolist()})
        values = self.per_group(table, name, least=declared[name].low, most=declared[name].high)
        if self.layout.widths.get(name) == 1 and len(set(values)) > 1:
            raise table.error(name, f"{name} acts only at entry or at set ages, so it is one number, not one a band.")
        if name in self.uptake and (np.array(values) > self.reachable(name) + 1e-12).any():
            raise table.error(name, f"those who refuse leave at most {self.reachable(name).min():g} within reach.")
        return values

    def per_group(self, table: Section, name: str, **limits: float) -> tuple[float, ...]:
        """One number for all, a list in group order, or a table by group name."""
        value = table.raw(name)
        if not isinstance(value, list | tuple | np.ndarray | Mapping) or not self.groups:
            return (table.number(name, **limits),) * self.group_count
        names = self.groups.names
        if isinstance(value, Mapping):
            by_group = table.table(name)
            for group in by_group:
                if group not in names:
                    raise by_group.error(group, f"unknown group '{group}'. {suggest(str(group), names)}")
            if missing := [group for group in names if group not in by_group]:
                raise table.error(name, f"no value for the groups {listing(missing)}.")
            return tuple(by_group.number(group, **limits) for group in names)
        values: tuple[float, ...] = table.numbers(name, **limits)
        if len(values) != len(names):
            raise table.error(name, f"the list has {len(values)} values, but there are {len(names)} groups.")
        return values
