"""The `ages` of a [groups] table: the bands that people move up through."""

import math
from collections.abc import Sequence
from itertools import pairwise

from vaxpolicy.definition.section import Section
from vaxpolicy.errors import listing
from vaxpolicy.tables.ages import age_bands, band_label

OLDEST = 150


def listed_ages(table: Section) -> tuple[float, ...]:
    """Where each band starts, if the table lists that."""
    if isinstance(table.raw("ages", False), bool):
        return ()
    ages: tuple[float, ...] = table.numbers("ages", least=0, most=OLDEST)
    for younger, older in pairwise(ages):
        if not older > younger:
            raise table.error("ages", f"the ages must rise, but {older:g} follows {younger:g}.")
    if len(ages) < 2:
        raise table.error("ages", "give at least two, such as [0, 1, 5, 15]: the age at which each band starts.")
    return ages


def labels_of(ages: Sequence[float]) -> tuple[str, ...]:
    return tuple(band_label(band) for band in pairwise([*ages, math.inf]))


def ages_in(table: Section, names: Sequence[str]) -> list[float]:
    """For `ages = true`: the start of each group's band, in the groups' order."""
    bands = age_bands(names)
    if not bands or len(bands) < 2:
        cause = f"the groups' labels ({listing(names, 6)}) are not age bands."
        raise table.error("ages", f"{cause} List the age at which each starts, such as ages = [0, 5, 18].")
    for (start, end), (following, _) in pairwise(sorted(bands)):
        if end < following:
            raise table.error("ages", f"no band holds the ages {band_label((end, following))}, after {start:g}.")
    return [start for start, _ in bands]


def require_matching(table: Section, ages: Sequence[float], names: Sequence[str]) -> None:
    if len(names) != len(ages):
        raise table.error("ages", f"there are {len(ages)} ages, but {len(names)} groups ({listing(names, 6)}).")
    bands = age_bands(names) if not "".join(names).isdigit() else None
    for name, (start, _), age in zip(names, bands or (), ages):
        if not math.isclose(start, age, abs_tol=0.01):
            raise table.error("ages", f"the group '{name}' stands where the list has the band that starts at {age:g}.")
