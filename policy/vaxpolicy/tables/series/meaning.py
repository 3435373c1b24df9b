"""Whether counts are new cases, a running total, or a total that restarts each year."""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import InputError
from vaxpolicy.tables.series import headings as words
from vaxpolicy.tables.series.headings import says
from vaxpolicy.tables.series.observed import LINE_LIST, Rows
from vaxpolicy.tables.series.periods import DAY, Periods

NEW, RUNNING, YEAR_TO_DATE = "daily", "cumulative", "year-to-date"
KINDS = (NEW, RUNNING, YEAR_TO_DATE, LINE_LIST)
REVISED_SHARE = 0.05
"""A running total's falls are less than this share of its rises, in size and in number."""
RARELY_TIED = 5
"""New counts this large seldom repeat from one period to the next."""


def kind_of(rows: Rows, given: str | None, warnings: list[str]) -> str:
    """Raises the question if the heading and the numbers leave it open."""
    if rows.column is None:
        return NEW
    listed = rows.summed(~np.isnan(rows.values)) > 0
    counts, periods = rows.summed(np.nan_to_num(rows.values))[listed], rows.timing.periods.take(listed)
    selection, heading = rows.layout.selection, rows.name
    subject = f"'{heading}'" if heading else "the series"
    restarts = [n for n in year_starts(periods, counts) if counts[n] < (1 - REVISED_SHARE) * counts[n - 1]]

    def ask(problem: str, *kinds: str) -> InputError:
        meanings = {NEW: f"new cases each {periods.unit}", RUNNING: "a running total", YEAR_TO_DATE: "a total by year"}
        choices = [f"{selection.spell('series', kind)} for {meanings[kind]}" for kind in kinds]
        return InputError(f"{selection}: {subject} {problem}. Add {', or '.join(choices)}.")

    def warn(text: str, other: str) -> None:
        warnings.append(f"{selection}: {subject} {text}, add {selection.spell('series', other)}.")

    if given == RUNNING and restarts:
        if says(heading, words.YEAR_TO_DATE):
            raise ask(f"starts again on {periods.days[restarts[0]]}", YEAR_TO_DATE)
        warn(f"falls as {periods.ends[restarts[0]].item().year} begins. If it restarts each year", YEAR_TO_DATE)
    if given:
        return given
    if says(heading, words.YEAR_TO_DATE):
        return YEAR_TO_DATE
    if says(heading, words.NEW) and not says(heading, f"^(weekly|monthly).*({words.RUNNING})"):
        return NEW

    steps = np.diff(counts)
    within_years = np.delete(steps, np.array(restarts, int) - 1)
    if says(heading, words.RUNNING):
        if len(within_years) >= 4 and (within_years < 0).mean() > 0.3:
            raise ask("is headed like a running total, but often falls", NEW, RUNNING)
        if restarts:
            raise ask(f"falls as {periods.ends[restarts[0]].item().year} begins", YEAR_TO_DATE, RUNNING)
        warn("is read as a cumulative count. If it is daily", NEW)
        return RUNNING
    # Judged on its own, since a surge in January would hide the ups and downs of December.
    last_year = steps[: restarts[0] - 1] if restarts else steps[:0]
    has_built_up = _hardly_falls(last_year) and counts[len(last_year)] >= RARELY_TIED
    if has_built_up and len(counts) >= 5 and _hardly_falls(within_years):
        raise ask("falls only when a year begins", YEAR_TO_DATE, RUNNING, NEW)
    is_steady = _hardly_falls(steps)
    if not is_steady and not _falls_seldom(steps):
        return NEW
    # New counts can rise for a while, but not for weeks while their rises jump about.
    is_uneven = len(counts) >= 21 and (np.diff(steps) < -1).mean() > 0.15
    if is_uneven and is_steady and (steps < 0).mean() <= REVISED_SHARE:
        warn("is read as a cumulative count. If it is daily", NEW)
        return RUNNING
    is_so_headed = len(counts) >= 5 and says(heading, words.OFTEN_RUNNING)
    if not heading or is_uneven or is_so_headed or _stands_still(counts):
        raise ask("hardly ever falls, so it may be a running total", RUNNING, NEW)
    if len(counts) >= (5 if is_steady else 8):
        warn(f"hardly ever falls, but is read as new cases each {periods.unit}. If it is cumulative", RUNNING)
    return NEW


def _hardly_falls(steps: Array) -> bool:
    return bool(-steps[steps < 0].sum() < REVISED_SHARE * steps[steps > 0].sum())


def _falls_seldom(steps: Array) -> bool:
    """As a running total does with one or two large revisions."""
    falls = steps[steps < 0]
    return bool(len(falls) <= max(1, 0.1 * len(steps)) and -falls.sum() < steps[steps > 0].sum() / 3)


def _stands_still(counts: Array) -> bool:
    """Flat stretches, as a running total has between reports."""
    steps = np.diff(counts)
    ties = steps == 0
    between_jumps = (ties & (counts[1:] >= RARELY_TIED)).sum() >= 2 and (np.diff(steps) < -1).any()
    with_cases = ties[counts[1:] > 0]
    return bool(between_jumps or (with_cases.sum() >= 3 and with_cases.mean() >= 0.5))


def year_starts(periods: Periods, totals: Array) -> list[int]:
    """Where each later year's total begins.

    A week at the turn of the year is counted in the old year by some and in the new by others, so a fall there decides.
    """
    middles = periods.starts + periods.lengths // 2 * DAY
    years = middles.astype("datetime64[Y]")
    firsts = []
    for first in np.flatnonzero(years[1:] != years[:-1]) + 1:
        reach = (min(periods.lengths[first], 7) + 3) * DAY
        near = np.flatnonzero(abs(middles - years[first].astype("datetime64[D]")) <= reach)
        falls = [n for n in (first, *near) if n and totals[n] < totals[n - 1]]
        firsts.append(int(min(falls, key=lambda n: totals[n] - totals[n - 1], default=first)))
    return firsts
