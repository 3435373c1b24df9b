"""A scenario in a city: calibration to R0, and batches of runs.

R is measured by simulation, so it is noisy and has no slope. Calibration therefore uses the fixed-point iteration
attempts <- attempts * R0 / R, and averages four iterates from rounds that came near R0.
"""

from functools import cached_property

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.city import CitySpec
from vaxpolicy.epidemic.city import spread
from vaxpolicy.epidemic.city.cells import equal_cells
from vaxpolicy.epidemic.city.index import build
from vaxpolicy.errors import InputError
from vaxpolicy.numerics.checks import Check, check

SAMPLE, GENERATIONS = 40_000, 3


def _stream(*labels: int) -> np.uint64:
    return np.uint64(np.random.SeedSequence(labels).generate_state(1, np.uint64)[0])


class Setting:
    def __init__(self, spec: CitySpec, scenario: Scenario) -> None:
        self.spec, self.scenario, self.city = spec, scenario, build(spec)
        bands = scenario.model.details
        self.band = (np.searchsorted([band.start for band in bands], self.city.ages, side="right") - 1).astype(np.int8)
        stages = [(band.latency, band.illness, band.bed) for band in bands]
        longest = max(len(chances) for row in stages for chances in row)
        padded = [[np.pad(chances, (0, longest - len(chances))) for chances in row] for row in stages]
        self.chances = np.cumsum(padded, axis=2).round(9)

    def value(self, name: str) -> float:
        return float(self.scenario.values(name)[0])

    def disease(self, attempts: float, coverage: Array) -> spread.Disease:
        efficacy, leaky = self.scenario.values("efficacy"), self.scenario.values("leaky")
        take, leak = 1 - (1 - leaky) * (1 - efficacy), leaky * (1 - efficacy)
        return spread.Disease(self.band, self.chances, float(attempts), np.array(coverage, float), take, leak)

    @cached_property
    def closures(self) -> spread.Closures:
        city, schools = self.city, self.city.is_school
        unit = np.arange(len(schools))
        unit[schools] = np.flatnonzero(schools)[
            equal_cells(city.facilities[schools], round(self.value("school_district")))[0]
        ]
        users = np.bincount(unit[city.index.visits], minlength=len(unit))
        trigger, days = (
            np.where(schools, self.value(f"school_{key}"), self.value(f"facility_{key}")) for key in ("trigger", "days")
        )
        return spread.Closures(
            max(1.0, self.value("stay_home_trigger") * self.spec.people),
            round(self.value("stay_home_days")),
            self.scenario.values("stay_home_compliance").astype(float),
            unit,
            np.maximum(trigger * users, 1.0),
            days.round().astype(np.int32),
        )

    def reproduction(self, attempts: float, coverage: Array, stream: int = 0) -> float:
        """Cases per case among people who are all susceptible, after a few generations have made the cases
        typical: those who meet many are infected first."""
        rng, disease = np.random.default_rng([self.spec.seed, 4, stream]), self.disease(attempts, coverage)
        cases = np.arange(self.spec.people)
        for generation in range(GENERATIONS):
            if not len(cases):
                return 0.0
            run = _stream(self.spec.seed, stream, generation)
            cases = spread.offspring(
                self.city.index, disease, self.closures, run, cases[(rng.random(SAMPLE) * len(cases)).astype(int)]
            )
        return len(cases) / SAMPLE

    def calibrated(self) -> tuple[float, Check]:
        """The attempts a day that give R0, with no vaccine and no closures."""
        target, nobody = self.value("R0"), np.zeros(len(self.chances))
        attempts, tries = target / 4, []
        for turn in range(40 if target else 0):
            found = self.reproduction(attempts, nobody, turn + 1)
            attempts *= np.clip(target / (found + 1e-9), 0.2, 3)
            if abs(found - target) < 0.02 * target + 0.005:
                tries.append(attempts)
            if len(tries) == 4:
                attempts = np.mean(tries)
                break
            if attempts > 1000:
                raise InputError(
                    f"{self.scenario.model.origin}: R0 = {target:g} is out of reach in this city: its people meet so "
                    f"few others that a case infects about {found:.2g} at most."
                )
        gap = abs(self.reproduction(attempts, nobody) - target) / max(target, 1)
        return float(attempts), check("R0 in a fresh sample against the stated R0, relative", gap, 0.04)

    def first_cases(self, seed: int, run: int) -> Array:
        count = min(round(self.value("first_cases")), self.spec.people)
        others = np.random.default_rng([seed, run, 1]).choice(self.spec.people - 1, count - 1, replace=False)
        # Drawn from one person fewer, then shifted past the first case, who is thus never drawn twice.
        return np.append(self.city.first_case, others + (others >= self.city.first_case))

    def run(self, attempts: float, seed: int, run: int, days: int) -> tuple[Array, Array, Array]:
        disease = self.disease(attempts, self.scenario.coverage)
        return spread.epidemic(
            self.city.index, disease, self.closures, _stream(seed, run), self.first_cases(seed, run), days
        )


def run_batch(
    spec: CitySpec, scenario: Scenario, attempts: float, seed: int, runs: tuple[int, ...], days: int
) -> dict[str, Array]:
    """`people` and `infected` are (run, age band, unvaccinated or vaccinated), without the first cases."""
    setting, rows = Setting(spec, scenario), []
    disease, size = setting.disease(attempts, scenario.coverage), 2 * len(setting.chances)
    for run in runs:
        ill, infected_on, _ = setting.run(attempts, seed, run, days)
        kind = 2 * setting.band + (spread.vaccinated(disease, _stream(seed, run)) if scenario.coverage.any() else 0)
        people = np.bincount(kind, minlength=size) - np.bincount(kind[infected_on == 0], minlength=size)
        rows.append((ill, people.reshape(-1, 2), np.bincount(kind[infected_on > 0], minlength=size).reshape(-1, 2)))
    return dict(zip(("ill", "people", "infected"), map(np.array, zip(*rows))))
