"""What has happened so far: the cases to count, and R if it is to be estimated from them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vaxpolicy.definition.study.stock import WaveQuestion
from vaxpolicy.errors import InputError
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series
from vaxpolicy.supply.growth import Growth, growth, lowest_day, troughs
from vaxpolicy.tables.series.counts import Cases

SAME_RATE = 1e-3
"""Two readings agree if their growth rates differ by less than this share."""


@dataclass
class History:
    reported: float
    infected: float = 0.0
    r0: float = 0.0
    interval: tuple[float, float] | None = None
    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    exhibits: list[Exhibit] = field(default_factory=list)


def read_history(question: WaveQuestion) -> History:
    history, options = History(question.infected), question.options
    estimate = _from_cases(history, question, question.cases) if question.cases else None
    history.infected = history.reported / question.reported
    if not 0 <= history.infected <= question.population:
        scaled = f" ({history.infected:,.0f} allowing for those not reported)" if question.reported < 1 else ""
        cause = "there are more cases than people" if history.infected > 0 else "the cases add up to less than none"
        raise options.error(
            "cases" if question.cases else "infected",
            f"{cause}: {history.reported:,.0f} cases{scaled} in a population of {question.population:,.0f}.",
        )
    history.interval = question.r0_interval
    if estimate and question.cases:
        # Growth shows R among those then susceptible; the stock needs R as if everyone were.
        middle = estimate.chosen[len(estimate.chosen) // 2]
        infected = question.cases.counts[: middle + 1].sum() / question.reported
        protected = question.efficacy * question.vaccinated * (1 - infected / question.population * question.untargeted)
        susceptible = 1 - (infected + protected) / question.population
        if susceptible <= 0:
            raise options.error("growth", "by then, more people had been infected or protected than there are.")
        history.r0, low, high = estimate.reproduction / susceptible
        history.interval = history.interval or (max(low, 1e-6), max(high, 2e-6))
    elif history.interval:
        history.r0 = float(np.sqrt(np.prod(history.interval)))
    history.r0 = history.r0 if question.r0 is None else question.r0
    return history


def _last_day(question: WaveQuestion, cases: Cases) -> np.datetime64:
    """The last that is counted."""
    if question.until is not None:
        return question.until
    ends = cases.periods.ends if cases.periods.numbered else cases.days
    return ends[lowest_day(cases, question.trough) if question.trough else -1]


def _require_agreement(question: WaveQuestion, cases: Cases, reported: float, estimate: Growth | None) -> None:
    """Where the table can be read in another way, that way must give the same cases and the same growth."""
    for rival in cases.rivals:
        other = rival.cases
        try:
            agrees = other.counts[other.days <= _last_day(question, other)].sum() == reported
            if estimate and question.growth:
                rate = growth(other, question.growth, question.generation).rate[0]
                agrees = agrees and np.isclose(rate, estimate.rate[0], rtol=SAME_RATE)
        except InputError:
            agrees = False
        if not agrees:
            raise rival.question


def _from_cases(history: History, question: WaveQuestion, cases: Cases) -> Growth | None:
    history.warnings += cases.warnings
    periods, (first, last) = cases.periods, cases.periods.span
    shown = periods.starts if periods.numbered else cases.days
    lows = [lowest_day(cases, question.trough)] if question.trough else troughs(cases)
    until = _last_day(question, cases)
    if until < first:
        raise question.options.error("until", f"{until} is before the first day of {cases.origin}, {first}.")
    if until > max(last, periods.ends[-1]):
        history.warnings.append(f"{cases.origin} ends on {last}, before {until}.")
    counted = cases.days <= until
    history.reported = float(cases.counts[counted].sum())
    estimate = growth(cases, question.growth, question.generation) if question.growth else None
    _require_agreement(question, cases, history.reported, estimate)

    split = np.flatnonzero((periods.starts <= until) & (until < periods.ends))
    if question.until is not None and periods.unit != "day" and split.size:
        n = split[0]
        history.warnings.append(
            f"{cases.origin}: {until} falls within the count for {periods.starts[n]} to {periods.ends[n]}, "
            f"which is {'counted whole' if counted[n] else 'left out'}."
        )
    history.data = {"cases": int(history.reported), "until": str(until)}
    history.data["troughs"] = [{"date": str(shown[n]), "cases": int(cases.counts[n])} for n in lows]
    name = cases.column or "The table"
    history.sentences.append(f"{name} counts {history.reported:,.0f} cases up to {min(until, last)}.")
    if lows:
        nearest = min(lows, key=lambda n: abs(cases.days[n] - until))
        history.sentences.append(
            f"The nearest trough between waves is {shown[nearest]}, with {cases.counts[nearest]:,.0f}."
        )
    # A rise in a total that spans a gap is drawn at its mean for one period.
    scale = 1 / np.maximum(np.round(periods.lengths / periods.lengths[0]), 1)
    heights = cases.counts * scale
    series = [Series("cases", shown[cases.known], heights[cases.known])]
    series += [Series("troughs", shown[lows], heights[lows], "points")] if lows else []
    if estimate:
        rate, (r, low, high) = estimate.rate[0], estimate.reproduction
        begin, end = periods.take(estimate.chosen).span
        history.data["growth"] = {"rate": rate, "r": r, "low": low, "high": high}
        history.sentences.append(
            f"From {begin} to {end} cases grow {rate:.3g} a day, so R is then {r:.3g} "
            f"(95% interval {low:.3g} to {high:.3g}, taking the generation time as known)."
        )
        series.append(Series("fitted growth", shown[estimate.chosen], estimate.fitted * scale[estimate.chosen]))
    title = f"Cases: {cases.column}" if cases.column else "Cases"
    history.exhibits.append(Chart("cases", title, [Panel("date", f"cases a {periods.unit}", series)]))
    return estimate
