"""The [city] and [ensemble] tables."""

import hashlib
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.commuter import BY_AGE
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.trips import DAY, Diaries, read_diaries, read_flows
from vaxpolicy.errors import InputError, suggest

DEFAULT_PEOPLE = 100_000


@dataclass(frozen=True, eq=False)
class CitySpec:
    """Enough to build the same city in any process."""

    key: str
    people: int
    seed: int
    cell_size: int
    slots: int
    diaries: Diaries | None = None
    flows: tuple[Array, Array] | None = None
    notes: tuple[str, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CitySpec) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def memory(self) -> float:
        """Bytes at the peak of building it."""
        return 4e8 + self.people * (12 * self.slots + 900)


@dataclass(frozen=True)
class Ensemble:
    runs: int
    days: int
    seed: int
    ages: tuple[str, ...]
    """The age bands whose coverage `compare` varies."""
    map_days: tuple[float, ...] | None


def machine_memory() -> float:
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=16e9)


def read_city(table: Section, population: float | None) -> CitySpec:
    """`population` is the caller's, and overrides `people`."""
    table.only("people", "od", "diaries", "seed", "cell_size", "step_minutes")
    if "diaries" in table and ("od" in table or "people" in table or population):
        raise table.error("diaries", "diaries say who there is, so 'od', 'people' and a population do not apply.")
    step = table.whole("step_minutes", 30, least=1, most=DAY)
    if DAY % step:
        raise table.error("step_minutes", f"{step} does not divide the {DAY} minutes of a day.")
    source = next((table.selection(key) for key in ("diaries", "od") if key in table), None)
    diaries = read_diaries(source) if source and "diaries" in table else None
    flows = read_flows(source) if source and "od" in table else None
    sized = table.with_flags({"population": population})
    people = (
        len(diaries.ages)
        if diaries
        else sized.whole("population" if population else "people", DEFAULT_PEOPLE, least=50)
    )
    if people < 2:
        raise table.error("diaries", "there is only one person.")
    settings = people, table.whole("seed", 1, least=0), min(table.whole("cell_size", 20, least=2), people), DAY // step
    key = repr(settings)
    if source:
        key += hashlib.sha256(source.source.read_bytes()).hexdigest()
        key += repr((source.sheet, source.column, source.where))
    if flows:
        ends, shares, notes = flows
        spec = CitySpec(key, *settings, flows=(ends, shares), notes=notes)
    else:
        spec = CitySpec(key, *settings, diaries=diaries, notes=diaries.notes if diaries else ())
    if spec.memory > 0.8 * machine_memory() or people * spec.slots >= 2**31:
        raise sized.error(
            "population" if population else "people",
            f"a city of {people:,} needs about {spec.memory / 1e9:,.1f} GB of memory, and this machine has "
            f"{machine_memory() / 1e9:.1f} GB (people x steps a day must also stay under 2 billion). "
            "Use fewer people, or a longer step_minutes.",
        )
    return spec


def read_ensemble(table: Section, scenario: Scenario) -> Ensemble:
    table.only("runs", "days", "seed", "ages", "map_days")
    names = [band.name for band in scenario.model.details]
    for name in table.texts("ages", ()):
        if name not in names:
            raise table.error("ages", f"unknown age band '{name}'. {suggest(name, names)}")
    for name in scenario.model.parameters:
        if name not in BY_AGE and len(set(scenario.values(name))) > 1:
            raise InputError(f"{table.origin}: {name} is one number for the whole city. By age: {', '.join(BY_AGE)}.")
    return Ensemble(
        runs=table.whole("runs", 50, least=1, most=100_000),
        days=table.whole("days", 180, least=1, most=10_000),
        seed=table.whole("seed", 1, least=0, most=2**53),
        ages=table.texts("ages", tuple(names)),
        map_days=table.numbers("map_days", None, least=0),
    )
