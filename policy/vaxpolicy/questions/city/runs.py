"""Ensembles in a city, shared by the questions that are asked of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.city import CitySpec, Ensemble, machine_memory, read_city, read_ensemble
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.city.runs import Setting, run_batch
from vaxpolicy.execution.workers import run_chunks
from vaxpolicy.numerics.checks import Check
from vaxpolicy.questions.answer import Answer, Exhibit, Table

RUNS_IN_A_CHUNK = 10
EARLY_END = 0.01
"""A run that infects less than this share died out early."""


@dataclass(frozen=True)
class CityRuns:
    study: Study
    scenario: Scenario
    spec: CitySpec
    ensemble: Ensemble

    @staticmethod
    def of(study: Study, **overrides: Any) -> "CityRuns":
        scenario, document = study.require_scenario("simulate"), study.document
        ensemble = read_ensemble(document.table("ensemble").with_flags(overrides), scenario)
        return CityRuns(study, scenario, read_city(document.table("city"), scenario.population), ensemble)

    @cached_property
    def setting(self) -> Setting:
        return Setting(self.spec, self.scenario)

    @cached_property
    def calibration(self) -> tuple[float, Check]:
        return self.setting.calibrated()

    def simulate(self, scenarios: Sequence[Scenario], name: str, runs: Sequence[int] | None = None) -> dict[str, Array]:
        """Arrays that start with (scenario, run)."""
        chosen = range(self.ensemble.runs) if runs is None else runs
        chunks = [tuple(map(int, chosen[n : n + RUNS_IN_A_CHUNK])) for n in range(0, len(chosen), RUNS_IN_A_CHUNK)]
        shared = self.calibration[0], self.ensemble.seed
        tasks = [
            (self.spec, scenario, *shared, chunk, self.ensemble.days) for scenario in scenarios for chunk in chunks
        ]
        # Each process builds its own copy of the city.
        room = max(1, int(0.8 * machine_memory() / self.spec.memory) - 1)
        workers = self.study.workers
        workers = replace(
            workers, jobs=workers.jobs and min(workers.jobs, room), most_jobs=min(workers.most_jobs, room)
        )
        results = run_chunks(run_batch, tasks, workers, name)
        joined = {key: np.concatenate([result[key] for result in results]) for key in results[0]}
        found = {key: values.reshape(len(scenarios), len(chosen), *values.shape[1:]) for key, values in joined.items()}
        cases = found["infected"].sum(axis=(2, 3))
        found["attack"] = 1 - (found["people"].sum(axis=(2, 3)) - cases) / self.spec.people
        found["took_off"] = cases >= max(EARLY_END * self.spec.people, min(10, self.spec.people / 4))
        found["unfinished"] = found["ill"][..., -1] > 0.05 * found["ill"].max(axis=2)
        return found | {"peak_day": found["ill"].argmax(axis=2)}

    def answer(
        self,
        sentences: list[str],
        data: dict[str, Any],
        exhibits: list[Exhibit],
        warnings: Sequence[str] = (),
        *,
        headline: str,
        **more: Any,
    ) -> Answer:
        """Says where the people come from, in the words, the data and every table and figure."""
        synthetic, spec = self.spec.diaries is None, self.spec
        source = (
            "from diaries"
            if not synthetic
            else "synthetic, generated from an origin-destination table"
            if spec.flows
            else "synthetic"
        )
        data |= {"synthetic": synthetic, "people": spec.people, "runs": self.ensemble.runs, "seed": self.ensemble.seed}

        def labelled(items: Sequence[Any]) -> list[Exhibit]:
            marked = (
                [replace(item, title=f"{item.title} (synthetic people)") for item in items]
                if synthetic
                else list(items)
            )
            return [
                replace(item, columns={**item.columns, "population": ["synthetic"] * len(item)})
                if synthetic and isinstance(item, Table)
                else item
                for item in marked
            ]

        further = more.get("more", tuple)
        return Answer(
            self.study.title,
            [f"The city's {spec.people:,} people are {source}.", *sentences],
            data,
            labelled(exhibits),
            [self.calibration[1], *more.get("checks", ())],
            [*spec.notes, *warnings],
            [self.scenario],
            more=lambda: labelled(further()),
            headlines=[f"In {'a synthetic' if synthetic else 'this'} city, {headline}."],
        )
