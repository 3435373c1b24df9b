"""Stock for a second wave, from a population, its cases so far and R."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vaxpolicy.definition.study.stock import Logistics, WaveQuestion
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.stock.history import History, read_history
from vaxpolicy.questions.stock.steps import Step, order_data, order_sentence, steps_table, target_sentences
from vaxpolicy.questions.wording import counted, number, percent
from vaxpolicy.supply.doses import Order, order_for
from vaxpolicy.supply.uncertain import UncertainWave
from vaxpolicy.supply.waves import Wave, least_coverage


def plan_wave(title: str, question: WaveQuestion, logistics: Logistics) -> Callable[[], Answer]:
    history = read_history(question)
    wave = Wave(history.r0, 1 - history.infected / question.population, question.efficacy)
    if question.vaccinated > (question.population - history.infected * (not question.untargeted)):
        raise question.options.error(
            "vaccinated", "this is more than the people never infected. Add --untargeted if it counts everyone."
        )
    return lambda: _Stock(question, logistics, history, wave).answer(title)


@dataclass
class _Stock:
    question: WaveQuestion
    logistics: Logistics
    history: History
    wave: Wave
    sentences: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    cases: list[dict[str, Any]] = field(default_factory=list)

    @property
    def pool(self) -> float:
        """The people among whom doses are given."""
        return self.question.population - (0 if self.question.untargeted else self.history.infected)

    @property
    def present(self) -> float:
        return self.question.vaccinated / self.pool if self.pool else 0.0

    def order(self, coverage: float) -> Order | None:
        return (
            order_for(max(coverage * self.pool - self.question.vaccinated, 0), self.logistics)
            if coverage <= 1 + 1e-12
            else None
        )

    def outlook(self, coverage: Any, wave: Wave | None = None) -> dict[str, Any]:
        wave, population, fatality = wave or self.wave, self.question.population, self.question.fatality
        size = wave.size(coverage) * population
        return {"peak": wave.peak(coverage) * population, "infections": size, "deaths": fatality and size * fatality}

    def case(
        self, key: str, label: str, coverage: float, sentence: str = "", wave: Wave | None = None
    ) -> dict[str, Any]:
        """Records a coverage in the data and the table. `sentence` holds {} where its doses go."""
        order = self.order(coverage)
        entry = (
            {"coverage": coverage, **order_data(order), **self.outlook(max(coverage, self.present), wave)}
            if order
            else {}
        )
        self.data[key] = entry or None
        if entry:
            self.cases.append(
                {
                    "case": label,
                    **{
                        k: entry[k]
                        for k in ("coverage", "doses", "peak", "infections", "deaths")
                        if entry[k] is not None
                    },
                }
            )
        if sentence:
            self.sentences.append(
                sentence.format(counted(order.doses, "dose") if order else "more than any stock can do")
            )
        return entry

    def answer(self, title: str) -> Answer:
        question, wave = self.question, self.wave
        order = self.order(wave.herd_coverage)
        self.sentences += [*self.history.sentences, *self._headline(order)]
        coverage = wave.herd_coverage if question.target is None else question.target
        bought = self.order(coverage)
        self.data |= {"coverage": bought and coverage, **order_data(bought), "threshold": wave.threshold}
        self.data |= {
            "r0": wave.r0,
            "infected": self.history.infected,
            "never_infected": wave.never_infected,
            **self.history.data,
        }
        self.data["contact_reduction"] = cut = 1 - 1 / max(1.0, wave.r0 * wave.susceptible(self.present))
        self.data["highest_r0_held"] = 1 / (wave.susceptible(question.coverage or self.present) or math.nan)
        now = self.case("no_more_doses", "no more doses", self.present)
        if cut and now:
            self.sentences.append(
                f"Without more doses the wave infects {counted(now['infections'], 'person', 'people')}, with "
                f"{now['peak']:,.0f} ill at its peak. Cutting contacts by {percent(cut)} would prevent it instead."
            )
        if order and wave.threshold:
            self.checks.append(
                check("R after vaccination, less 1", abs(wave.r0 * wave.susceptible(wave.herd_coverage) - 1), 1e-9)
            )
            self.cases.append(
                {
                    "case": "herd immunity",
                    "coverage": wave.herd_coverage,
                    "doses": order.doses,
                    "peak": 0,
                    "infections": 0,
                }
                | ({"deaths": 0} if question.fatality else {})
            )
        self._against_the_target(order)
        self._further_cases(order)
        self._uncertainty()
        exhibits: list[Exhibit] = [steps_table(self._steps(bought), bought, self.logistics)]
        exhibits.append(
            Table.of_rows("second-wave", "The second wave", self.cases, percent=["coverage"], brief=len(self.cases) > 2)
        )
        headlines = self._headline(order)[:1]
        if bought and bought.doses:
            aim = "herd immunity" if question.target is None else f"a coverage of {percent(question.target)}"
            headlines = [f"Stock {counted(bought.doses, 'dose')} for {aim}."]
        warnings = self.history.warnings
        return Answer(
            title, self.sentences, self.data, exhibits, self.checks, warnings, more=self._curves, headlines=headlines
        )

    def _headline(self, order: Order | None) -> list[str]:
        wave = self.wave
        among = "everyone" if self.question.untargeted else "those never infected"
        target = self.question.target
        if target is not None and (bought := self.order(target)):
            return target_sentences(target, among, bought, self.question.vaccinated, self.logistics)
        if order is None:
            return [
                f"No stock can reach herd immunity: {percent(wave.threshold)} of those never infected must "
                "become immune, "
                f"and the vaccine protects {percent(wave.efficacy)}. With everyone vaccinated, R is "
                f"{number(wave.r0 * wave.susceptible(1))}."
            ]
        if not order.people:
            return [f"No stock is needed: R is {number(wave.r0 * wave.susceptible(self.present))} as things stand."]
        more = " more" if self.question.vaccinated else ""
        return [
            f"Herd immunity needs {order.people:,}{more} {'person' if order.people == 1 else 'people'} vaccinated, "
            f"which is a coverage of {percent(wave.herd_coverage)} of {among}.",
            order_sentence(order, self.logistics),
        ]

    def _steps(self, order: Order | None) -> list[Step]:
        question, wave = self.question, self.wave
        reported = (
            f"{self.history.reported:,.0f} reported / {percent(question.reported)}" if question.reported < 1 else ""
        )
        steps: list[Step] = [
            ("population", question.population, ""),
            ("infected so far", self.history.infected, reported),
            ("never infected", question.population - self.history.infected, f"S = {wave.never_infected:.6g}"),
            ("threshold", wave.threshold, f"1 - 1 / (R S), with R = {wave.r0:.4g}"),
        ]
        how = (
            f"{'population' if question.untargeted else 'never infected'} x threshold / efficacy "
            f"{percent(wave.efficacy)}"
        )
        if question.target is not None:
            how = f"{'population' if question.untargeted else 'never infected'} x {percent(question.target)}"
        how += f" - {question.vaccinated:,.0f} vaccinated" if question.vaccinated else ""
        return [*steps, ("people to vaccinate", order.people, how)] if order else steps

    def _against_the_target(self, herd: Order | None) -> None:
        target, wave = self.question.target, self.wave
        if target is None:
            return
        self.case("at_target", "the target", target)
        reached = wave.never_infected if self.question.untargeted else 1
        self.data["protected"] = self.data["at_target"]["people"] * wave.efficacy * reached
        self.data["r"] = r = wave.r0 * wave.susceptible(max(target, self.present))
        self.data["herd_immunity"] = herd and {"coverage": wave.herd_coverage, **order_data(herd)}
        need = f"needs {counted(herd.doses, 'dose')} ({percent(wave.herd_coverage)})" if herd else "is out of reach"
        self.sentences.append(f"At the target R is {number(r)}. Herd immunity {need}.")

    def _further_cases(self, order: Order | None) -> None:
        question, wave = self.question, self.wave
        if question.cost_ratio is not None:
            coverage = wave.voluntary_coverage(question.cost_ratio, question.untargeted)
            self.case(
                "voluntary", "by choice", coverage, f"By choice, people would take up {{}} ({percent(coverage)})."
            )
        if question.coverage is not None:
            found = self.case("at_coverage", "the coverage given", question.coverage)
            self.sentences.append(
                f"At {percent(question.coverage)} coverage the wave infects {found['infections']:,.0f}, with "
                f"{found['peak']:,.0f} ill at its peak."
            )
        for key, measure, limit, divisor in (
            ("peak", "peak", question.max_peak, 1),
            ("deaths", "size", question.max_deaths, question.fatality),
        ):
            if limit is not None and divisor:
                coverage, checks = least_coverage(wave, measure, limit / divisor / question.population)
                self.checks += checks
                self.case(
                    f"for_{key}",
                    f"{key} within {limit:,.0f}",
                    coverage,
                    f"Keeping {'the peak' if key == 'peak' else key} within {limit:,.0f} takes {{}}.",
                )
        if question.r0_rise:
            higher = replace(wave, r0=wave.r0 + question.r0_rise)
            found = self.case("after_rise", f"herd immunity at R {higher.r0:.3g}", higher.herd_coverage, wave=higher)
            if found and order:
                found["extra_doses"] = found["doses"] - order.doses
            extra = f"needs {counted(found['extra_doses'], 'dose')} more" if found else "is out of reach"
            self.sentences.append(f"If R rises to {higher.r0:.3g}, herd immunity {extra}.")

    def _uncertainty(self) -> None:
        question, interval = self.question, self.history.interval
        if interval is None:
            return
        uncertain, chance = UncertainWave(self.wave, *interval), question.chance or 0.95
        self.data["r0_interval"] = interval
        lead = f"With R between {interval[0]:.3g} and {interval[1]:.3g}, a {100 * chance:g}% chance of herd immunity"
        if not self.case(
            "for_chance",
            f"{100 * chance:g}% chance of herd immunity",
            uncertain.coverage_for(chance),
            lead + " takes {}.",
        ):
            self.sentences.append(f"Vaccinating everyone gives a chance of {percent(uncertain.chance_at(1))}.")
        if question.mismatch_costs:
            coverage, expected, checked = uncertain.least_regret(*question.mismatch_costs, self.present)
            self.checks.append(checked)
            odds = uncertain.chance_at(coverage)
            text = (
                f"The expected cost of shortage and surplus is least at {{}}, a {percent(odds)} chance of herd "
                "immunity."
            )
            found = self.case("least_expected_cost", "least expected cost", coverage, text)
            found |= {"chance": odds, "expected_cost": expected * order_for(self.pool, self.logistics).doses}

    def _curves(self) -> list[Exhibit]:
        wave, population = self.wave, self.question.population
        coverages = np.linspace(0, min(1.0, 1.2 * wave.herd_coverage) or 1.0, 121)
        by_coverage = {
            "coverage": coverages,
            "peak": [wave.peak(c) for c in coverages],
            "size": [wave.size(c) for c in coverages],
        }
        waves = [replace(wave, r0=r0) for r0 in np.linspace(1, max(5.0, 1.5 * wave.r0), 161)]
        by_r = {
            "r0": [w.r0 for w in waves],
            "threshold": [w.threshold for w in waves],
            "peak": [w.peak(0) for w in waves],
        }
        labels = {"size": "infected in all", "peak": "ill at the peak"}
        panels = [
            Panel(
                "coverage",
                "people",
                [Series(text, coverages, population * np.array(by_coverage[key])) for key, text in labels.items()],
                percent="x",
            ),
            Panel(
                "reproduction number R",
                "share",
                [
                    Series("herd-immunity threshold", by_r["r0"], by_r["threshold"]),
                    Series("ill at the peak, unvaccinated", by_r["r0"], by_r["peak"]),
                ],
                marks={"R used": wave.r0},
                percent="y",
            ),
        ]
        tables = [
            Table("by-coverage", "The wave by coverage", by_coverage, brief=False),
            Table("by-r", "The wave by R", by_r, brief=False),
        ]
        return [Chart("second-wave", "The second wave", panels), *tables, *self.history.exhibits]
