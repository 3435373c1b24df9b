"""The city beside Covasim on one core. Covasim is a different, richer model; only the size is the same."""

import os

os.environ["NUMBA_NUM_THREADS"] = "1"

import covasim

from timing import VAXPOLICY, process, timed
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.city import read_city
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.epidemic.city.runs import Setting

PEOPLE, DAYS = 200_000, 180


def prepared(people: int) -> tuple[Setting, float]:
    setting = Setting(
        read_city(Section({"people": people}), None), open_study("commuter-flu", {"first_cases": 20}).scenario
    )
    return setting, setting.calibrated()[0]


def theirs(people: int) -> tuple[float, float, float]:
    simulation = covasim.Sim(pop_size=people, pop_type="hybrid", n_days=DAYS, verbose=0)
    building, running = timed(simulation.initialize)[0], timed(simulation.run)[0]
    return building, running, simulation.results["n_naive"][-1] / -people + 1


# A small city first, so that neither side is timed while compiling.
small, attempts = prepared(2000)
small.run(attempts, 1, 0, DAYS)
theirs(2000)
building, (setting, attempts) = timed(lambda: prepared(PEOPLE))
running, (_, infected_on, _) = timed(lambda: setting.run(attempts, 1, 0, DAYS))
results = {"vaxpolicy": (building, running, (infected_on >= 0).mean()), "Covasim": theirs(PEOPLE)}
for name, (built, ran, attack) in results.items():
    print(
        f"{name:10} set-up {built:5.2f} s, run {ran:6.3f} s, {PEOPLE * DAYS / ran / 1e6:7.1f} million "
        f"person-days a second, attack rate {attack:.0%}"
    )
ours, other = results.values()
print(f"{other[1] / ours[1]:.0f} times Covasim; {sum(other[:2]) / sum(ours[:2]):.0f} times with set-up and calibration")
for people in (70_000, 700_000):
    seconds, megabytes = process((*VAXPOLICY, "simulate", "commuter-flu", "--population", people, "--jobs", 1))
    print(f"{people:,} people, 50 runs of {DAYS} days as a process: {seconds:.1f} s, {megabytes:.0f} MB")
