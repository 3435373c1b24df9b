"""A model with its values settled: the input of every computation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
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
    """The contact matrix over its spectral radius."""
    contacts: Array
    """Contacts of one person in each group, in all."""
    notes: tuple[str, ...] = ()
    credit: str = ""


@dataclass(frozen=True, eq=False)
class Scenario:
    model: Model
    groups: Groups | None = None
    settings: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Parameters and decisions set over the model file, one value a group."""
    population: float | None = None
    counts_itself: bool = False
    """Whether `population` is the model's own head count, and so moves with its parameters."""

    @property
    def group_count(self) -> int:
        return len(self.groups.names) if self.groups else 1

    @property
    def weights(self) -> Array:
        return self.groups.population / self.groups.population.sum() if self.groups else np.ones(1)

    @property
    def units(self) -> dict[str, Array]:
        """What turns each compartment's computed amounts back into those of the model file, by group."""
        ones = (1.0,) * self.group_count
        return {name: np.array(self.model.units.get(name, ones)) for name in self.model.compartments}

    def values(self, name: str) -> Array:
        declared = self.model.parameters.get(name) or self.model.decisions[name]
        return np.array(self.settings.get(name, (declared.value,) * self.group_count))

    @property
    def parameters(self) -> Array:
        """Every parameter's value in each group, flat, a parameter at a time."""
        return np.array([self.values(name) for name in self.model.parameters]).reshape(-1)

    @property
    def coverage(self) -> Array:
        """The decisions as they are set, laid out like `parameters`."""
        return np.array([self.values(name) for name in self.model.decisions]).reshape(-1)

    @property
    def least_coverage(self) -> Array:
        return np.repeat([d.low for d in self.model.decisions.values()], self.group_count)

    @property
    def held(self) -> tuple[str, ...]:
        """Decisions that are set, and so out of the game, provided that another is left to choose."""
        chosen = tuple(name for name in self.model.decisions if name in self.settings)
        return chosen if len(chosen) < len(self.model.decisions) else ()

    @property
    def bounds(self) -> tuple[Array, Array]:
        held = np.repeat([name in self.held for name in self.model.decisions], self.group_count)
        most = np.repeat([d.high for d in self.model.decisions.values()], self.group_count)
        return np.where(held, self.coverage, self.least_coverage), np.where(held, self.coverage, most)

    def parameter_rows(self, columns: Mapping[str, Array]) -> Array:
        """One row of `parameters` for each entry of the columns, which apply to every group unless they name one."""
        count = len(next(iter(columns.values()))) if columns else 1
        rows = np.tile(self.parameters, (count, 1)).reshape(count, -1, self.group_count)
        for name, column in columns.items():
            parameter = parameter_of(name)
            names = self.groups.names if self.groups else ("",)
            groups = [n for n, group in enumerate(names) if name in (parameter, in_group(parameter, group))]
            rows[:, list(self.model.parameters).index(parameter), groups] = np.asarray(column)[:, None]
        return rows.reshape(count, -1)

    def with_values(self, values: Section | Mapping[str, Any]) -> "Scenario":
        table = values if isinstance(values, Section) else Section(values, self.model.origin)
        return replace(self, settings={**self.settings, **{n: self._read(table, n) for n in table}})

    def _read(self, table: Section, name: str) -> tuple[float, ...]:
        declared = {**self.model.parameters, **self.model.decisions}
        if name not in declared:
            raise table.error(name, f"unknown parameter or decision '{name}'. {suggest(name, declared)}")
        return self.per_group(table, name, least=declared[name].low, most=declared[name].high)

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
