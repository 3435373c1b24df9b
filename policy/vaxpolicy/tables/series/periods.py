"""The days, weeks or months that a series covers."""

from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.arrays import Array

DAY = np.timedelta64(1, "D")
UNITS = {1: "day", 7: "week"}
REGULAR_SHARE = 0.8
"""Of the gaps between weekly dates, the share that must be whole weeks: holidays shift a few reports."""


@dataclass(frozen=True)
class Periods:
    starts: Array
    """Rising, as datetime64[D]."""
    lengths: Array
    """In days."""
    days: Array
    """The day that places each in time: the table's own date, or the middle of a numbered week or month."""
    unit: str
    """Such as "day", "week" or "month"."""
    numbered: bool = False

    @property
    def ends(self) -> Array:
        """The last day of each."""
        return self.starts + (self.lengths - 1) * DAY

    @property
    def span(self) -> tuple[np.datetime64, np.datetime64]:
        return (self.starts[0], self.ends[-1]) if self.numbered else (self.days[0], self.days[-1])

    def take(self, chosen: Array | slice) -> "Periods":
        return replace(self, starts=self.starts[chosen], lengths=self.lengths[chosen], days=self.days[chosen])

    def left_out(self) -> "Periods":
        """The whole periods that would fit between these."""
        if self.unit == "month":
            months = self.starts.astype("datetime64[M]")
            missing = months_of(np.setdiff1d(np.arange(months[0], months[-1]), months))
            if self.numbered:
                return missing
            days = np.minimum(missing.starts + (self.days - self.starts).max(), missing.ends)
            return replace(missing, days=days, numbered=False)
        length = int(np.median(self.lengths))
        after = self.ends[:-1] + DAY
        room = (self.starts[1:] - after).astype(int) // length
        pieces = [after[n] + length * DAY * np.arange(room[n]) for n in np.flatnonzero(room > 0)]
        starts = np.concatenate([self.starts[:0], *pieces])
        offset = self.days[-1] - self.starts[-1]
        return replace(self, starts=starts, lengths=np.full(len(starts), length), days=starts + offset)


def weeks_from(starts: Array) -> Periods:
    return Periods(starts, np.full(len(starts), 7), starts + 3 * DAY, "week", numbered=True)


def months_of(days: Array) -> Periods:
    months = days.astype("datetime64[M]")
    starts = months.astype("datetime64[D]")
    lengths = ((months + np.timedelta64(1, "M")).astype("datetime64[D]") - starts).astype(int)
    return Periods(starts, lengths, starts + 14 * DAY, "month", numbered=True)


def spaced(days: Array, unit: str, at_start: bool) -> Periods:
    """The periods that rising dates stand for, going by their spacing.

    `unit` is what the heading suggests, which lets fewer dates settle it. `at_start` says that a date opens its
    period and does not close it.
    """
    gaps = np.diff(days).astype(int)
    months = replace(months_of(days), days=days, numbered=False)
    month_gaps = np.diff(days.astype("datetime64[M]")).astype(int)
    same_day = len(set((days - months.starts).tolist())) == 1 or (days == months.ends).all()
    if same_day and (unit == "month" or (len(days) >= 3 and month_gaps.min() == 1)):
        return months
    length = 1
    if unit == "week" and not (gaps % 7).any():
        length = 7
    elif len(days) >= 3 and np.median(gaps) >= 7 and (gaps % 7 == 0).mean() >= REGULAR_SHARE:
        length = 7 if 7 in gaps or len(set(gaps)) > 1 else int(gaps[0])
    # A report that comes early covers fewer days.
    shortened = np.minimum(gaps, length)
    lengths = np.append(shortened, length) if at_start else np.append(length, shortened)
    starts = days if at_start else days - (lengths - 1) * DAY
    return Periods(starts, lengths, days, UNITS.get(length, f"{length}-day period"))
