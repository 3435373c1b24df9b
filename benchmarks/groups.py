"""`allocate` beside SciPy's SLSQP on a hand-written final-size function, from the same starts."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import vaxpolicy
from cities import city
from timing import VAXPOLICY, process, timed
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.supply.allocation import Allocation

R0, SEED = 1.8, 1e-5
SIR = f'model = "sir"\nparameters = {{ R0 = {R0}, seed = {SEED} }}'


def by_hand(path: Path, doses: float) -> float:
    scenario = open_study(path).scenario
    people, spread = scenario.groups.population, R0 * scenario.groups.mixing
    starts = Allocation(scenario, np.zeros(len(people))).starts(doses)

    def infections(coverage: np.ndarray) -> float:
        susceptible = (1 - SEED) * (1 - coverage)
        size = susceptible
        while True:
            size, before = susceptible * -np.expm1(-spread @ (size + SEED)), size
            if np.abs(size - before).max() < 1e-13:
                return people @ size / people.sum()

    use = (1 - SEED) * people / doses
    budget = {"type": "ineq", "fun": lambda coverage: 1 - use @ coverage, "jac": lambda _: -use}
    settings = {"bounds": [(0, 1)] * len(people), "constraints": budget, "options": {"ftol": 1e-10, "maxiter": 500}}
    return people.sum() * min(minimize(infections, start, method="SLSQP", **settings).fun for start in starts)


with tempfile.TemporaryDirectory() as folder:
    vaxpolicy.allocate(city(folder, 6, SIR), doses=1)
    for count in (18, 85):
        for doses in (1_000_000, 2_000_000):
            path = city(folder, count, SIR)
            ours, result = timed(lambda path=path, doses=doses: vaxpolicy.allocate(path, doses=doses))
            theirs, infections = timed(lambda path=path, doses=doses: by_hand(path, doses))
            print(
                f"{count:3} groups, {doses:,} doses: allocate {ours:.2f} s, {result.infections:,.0f} infections; "
                f"SLSQP {theirs:.2f} s, {infections:,.0f}; {theirs / ours:.1f} times faster",
                flush=True,
            )
    for count in (18, 85, 180):
        for verb in (["compare"], ["allocate", "--doses", 2_000_000]):
            seconds, megabytes = process((*VAXPOLICY, *verb, city(folder, count, SIR)))
            print(f"{count:3} groups, {verb[0]} as a process: {seconds:.1f} s, {megabytes:.0f} MB", flush=True)
    for count in (3, 18, 30):
        seconds, megabytes = process((*VAXPOLICY, "schedule", city(folder, count, 'model = "sir-timing"')))
        print(f"{count:3} groups, schedule as a process: {seconds:.1f} s, {megabytes:.0f} MB", flush=True)
