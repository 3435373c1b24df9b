"""What has happened so far: the cases to count, and R if it is to be estimated from them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vaxpolicy.definition.study.cases import Cases
from vaxpolicy.definition.study.stock import WaveQuestion
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series
from vaxpolicy.supply.growth import Growth, growth, lowest_day, troughs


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
        middle = estimate.days[len(estimate.days) // 2]
        infected = question.cases.counts[question.cases.days <= middle].sum() / question.reported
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


def _from_cases(history: History, question: WaveQuestion, cases: Cases) -> Growth | None:
    history.warnings += cases.warnings
    lows = [lowest_day(cases, question.trough)] if question.trough else troughs(cases)
    until = question.until
    if until is None:
        until = cases.days[lows[0]] if question.trough else cases.days[-1]
    if until < cases.days[0]:
        raise question.options.error("until", f"{until} is before the first day of {cases.origin}, {cases.days[0]}.")
    if until > cases.days[-1]:
        history.warnings.append(f"{cases.origin} ends on {cases.days[-1]}, before {until}.")
    history.reported = float(cases.counts[cases.days <= until].sum())
    history.data = {"cases": int(history.reported), "until": str(until)}
    history.data["troughs"] = [{"date": str(cases.days[n]), "cases": int(cases.counts[n])} for n in lows]
    history.sentences.append(f"{cases.column} counts {history.reported:,.0f} cases up to {min(until, cases.days[-1])}.")
    if lows:
        nearest = min(lows, key=lambda n: abs(cases.days[n] - until))
        history.sentences.append(
            f"The nearest trough between waves is {cases.days[nearest]}, with {cases.counts[nearest]:,.0f}."
        )
    series = [Series("cases", cases.days[cases.single_day], cases.counts[cases.single_day])]
    series += [Series("troughs", cases.days[lows], cases.counts[lows], "points")] if lows else []
    estimate = growth(cases, question.growth, question.generation) if question.growth else None
    if estimate:
        rate, (r, low, high) = estimate.rate[0], estimate.reproduction
        history.data["growth"] = {"rate": rate, "r": r, "low": low, "high": high}
        history.sentences.append(
            f"From {estimate.days[0]} to {estimate.days[-1]} cases grow {rate:.3g} a day, so R is then {r:.3g} "
            f"(95% interval {low:.3g} to {high:.3g}, taking the generation time as known)."
        )
        series.append(Series("fitted growth", estimate.days, estimate.fitted))
    history.exhibits.append(Chart("cases", f"Cases: {cases.column}", [Panel("date", "cases a day", series)]))
    return estimate
