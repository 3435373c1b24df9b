"""Works out each 'demand' or 'scenarios' of a study that names where it comes from."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.objects import names_a_part
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.cases import read_hints
from vaxpolicy.definition.study.demand import MOST_DOSES, Demand
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.questions.answer import Answer
from vaxpolicy.questions.asking import is_a_city
from vaxpolicy.questions.demand.base import Notes, Origin
from vaxpolicy.questions.stock.planning import uses_model
from vaxpolicy.questions.wording import counted
from vaxpolicy.tables.planning.demand import read_doses

ORIGINS = ("evaluate", "incentive", "stock")
HINT_KEYS = ("decimal", "date_column", "date_order", "weeks")
DRAW_KEYS = ("draws", "fresh", "seed")
DRAWS, FRESH_FOR_EACH, MOST_DRAWS = 50, 4, 100_000
MOST_FAILED = 0.1
"""Of the draws. Beyond this, those that are left cannot be trusted to stand for the rest."""
NOISE = 1e-4
"""Of a dose. An integrator's error must not be rounded up to one more."""


class DemandSources:
    """`checked` and `solved` are each a `DemandSource`. The first solves nothing, and gives zeros of that shape."""

    def __init__(self, study: Study) -> None:
        self.study, self.notes, self.uses_model = study, Notes(), False
        self._work: dict[tuple[str, str], Callable[[], Demand]] = {}

    def checked(self, table: Section, key: str) -> Demand:
        if table.names_table(key):
            demand = _from_a_file(table, key)
            self._work[table.place, key] = lambda: demand
            return demand
        if not isinstance(table.raw(key), Mapping):
            raise table.error(key, 'expected a list, a file, or a source such as { strategy = "infants" }.')
        entry = table.table(key)
        origin = self._origin(entry, key)
        if key == "demand":
            self._work[table.place, key] = lambda: self._known(origin)
            return Demand.known(np.zeros(origin.periods))
        columns, count = self._columns(entry)
        self._work[table.place, key] = lambda: self._sampled(origin, columns, count)
        return Demand.sampled(np.zeros((count, origin.periods)))

    def solved(self, table: Section, key: str) -> Demand:
        return self._work[table.place, key]()

    def added_to(self, answer: Answer) -> Answer:
        notes = self.notes
        return replace(
            answer,
            sentences=[*answer.sentences, *dict.fromkeys(notes.sentences)],
            warnings=[*answer.warnings, *dict.fromkeys(notes.warnings)],
            checks=[*answer.checks, *notes.checks],
            scenarios=answer.scenarios or notes.scenarios[:1],
            varied=[*answer.varied, *notes.varied],
        )

    def _origin(self, entry: Section, key: str) -> Origin:
        study = self.study
        name = entry.text("from", "evaluate", ORIGINS) if "strategy" in entry else entry.text("from", choices=ORIGINS)
        for given in (given for given in DRAW_KEYS if given in entry and key == "demand"):
            raise entry.error(given, "a demand is one course. To draw several, write 'scenarios' in place of 'demand'.")
        if is_a_city(study.scenario):
            raise entry.error("", "this needs equations, and a city is simulated.")
        is_from_counts = name == "stock" and not uses_model(study)
        if key == "scenarios" and name == "stock" and (is_from_counts or "districts" in study.document.table("stock")):
            raise entry.error("from", "drawing the stock needs a model and one population.")
        if study.scenario and not is_from_counts:
            self.uses_model = True
            self.notes.scenarios.append(study.scenario)
        own = replace(entry, data={k: v for k, v in entry.data.items() if k not in ("from", *DRAW_KEYS)})
        if name == "evaluate":
            from vaxpolicy.questions.demand.from_strategy import FromStrategy

            return FromStrategy(study, own, self.notes)
        if name == "incentive":
            from vaxpolicy.questions.demand.from_incentive import FromIncentive

            return FromIncentive(study, own, self.notes)
        from vaxpolicy.questions.demand.from_stock import FromStock

        return FromStock(study, own, self.notes)

    def _columns(self, entry: Section) -> tuple[dict[str, Array], int]:
        """The draws to plan on, followed by the fresh ones, and the number of the former."""
        from vaxpolicy.questions.uncertainty.sampling import drawn_apart, study_uncertainty

        study, table = self.study, self.study.document.table("uncertainty")
        if not (study.posterior or "parameters" in table or "table" in table):
            raise entry.error(
                "", "there is nothing to draw. Give the study an [uncertainty] table, or 'run' its [fit]."
            )
        spec = study_uncertainty(study, study.require_scenario("procure"), table)
        count, seed = entry.whole("draws", DRAWS, least=2, most=MOST_DRAWS), entry.whole("seed", spec.seed, least=0)
        fresh = entry.whole("fresh", FRESH_FOR_EACH * count, least=2, most=MOST_DRAWS)
        sets = drawn_apart(replace(spec, draws=count, seed=seed), fresh)
        for factor in (factor for factor in spec.factors if 0 < factor.rows < count + fresh):
            self.notes.warnings.append(
                f"{entry.where()}: {count + fresh:,} scenarios are drawn from only {factor.rows:,} rows "
                f"({factor.name}). The fresh ones repeat some that chose the plan, and may flatter it."
            )
        self.notes.warnings += spec.notes
        self.notes.varied += sets[0]
        return {name: np.concatenate([own[name] for own in sets]) for name in sets[0]}, count

    def _known(self, origin: Origin) -> Demand:
        doses = _tidied(origin.doses(), origin)
        self.notes.sentences.append(f"Demand is {origin.words}: {counted(doses.sum(), 'dose')} in all.")
        return Demand.known(doses)

    def _sampled(self, origin: Origin, columns: dict[str, Array], count: int) -> Demand:
        doses = _tidied(origin.drawn(columns), origin)
        failed = np.isnan(doses.sum(axis=1))
        text = f"{origin.entry.where()}: {failed.sum():,} of {len(doses):,} draws could not be solved"
        if max(failed[:count].mean(), failed[count:].mean()) > MOST_FAILED:
            raise NoAnswerError(f"{text}, which is too many to plan on the rest. 'uncertainty' gives the causes.")
        if failed.any():
            self.notes.warnings.append(f"{text}, and are left out.")
        planned, fresh = doses[:count][~failed[:count]], doses[count:][~failed[count:]]
        totals = planned.sum(axis=1)
        self.notes.sentences.append(
            f"Demand is {origin.words}. Over {counted(len(planned), 'draw')} it runs from {totals.min():,.0f} to "
            f"{totals.max():,.0f} doses in all, with a mean of {totals.mean():,.0f}."
        )
        return Demand.sampled(planned, fresh)


def _tidied(doses: Array, origin: Origin) -> Array:
    if (doses > MOST_DOSES).any():
        raise origin.entry.error("", f"this gives more than {MOST_DOSES:,.0f} doses in a period.")
    return np.where(np.abs(doses - doses.round()) < NOISE + 1e-8 * doses, doses.round(), doses)


def _from_a_file(table: Section, key: str) -> Demand:
    if key != "demand":
        raise table.error(key, "a file gives one course, so name it as 'demand', or list the scenarios.")
    entry = Section({})
    if names_a_part(table.raw(key)):
        entry = table.table(key)
        table = replace(table, data={key: {k: v for k, v in entry.data.items() if k not in HINT_KEYS}})
    doses = read_doses(table.selection(key), read_hints(entry))
    if doses.max() > MOST_DOSES:
        raise table.error(key, f"the table has more than {MOST_DOSES:,.0f} doses in a period.")
    return Demand.known(doses)
