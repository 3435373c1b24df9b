"""The HPV game over uncertain parameters, beside the two scripts that a modeller would write."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import brentq, minimize_scalar

from timing import VAXPOLICY, process, timed

STUDY = """format = 1
model = "hpv"
[uncertainty.parameters]
zeta = { uniform = [0.1, 0.3] }
c_f = { uniform = [1.6, 2.4] }
cost_vaccine = { uniform = [0.02, 0.5] }
"""
MU, GAMMA, BETA, C_M = 0.05, 0.7, 0.705, 2.0


def integrated_force(p: float, zeta: float, c_f: float) -> float:
    def change(state: np.ndarray, _: float) -> list[float]:
        x_f, y_f, v_f, w_f, x_m, y_m = state
        on_f, on_m = c_f * BETA * y_m, C_M * BETA * (y_f + w_f)
        return [
            MU * (1 - p) - (on_f + MU) * x_f,
            on_f * x_f - (GAMMA + MU) * y_f,
            MU * p - (zeta * on_f + MU) * v_f,
            zeta * on_f * v_f - (GAMMA + MU) * w_f,
            MU - (on_m + MU) * x_m,
            on_m * x_m - (GAMMA + MU) * y_m,
        ]

    final = odeint(
        change, [0.99 * (1 - p), 0.01, 0.99 * p, 0, 0.99, 0.01], [0, 3000], rtol=1e-9, atol=1e-12, mxstep=50_000
    )
    return c_f * BETA * max(final[-1, 5], 0)


def reduced_force(p: float, zeta: float, c_f: float) -> float:
    def excess(force: float) -> float:
        on_m = C_M * BETA * MU * ((1 - p) / (force + MU) + p * zeta / (zeta * force + MU)) / (GAMMA + MU)
        return c_f * BETA * on_m * MU / ((on_m * force + MU) * (GAMMA + MU)) - 1

    return brentq(excess, 0, 10) if excess(0) > 0 else 0.0


def by_hand(force_at, draws: int) -> None:
    """One equilibrium and one local optimum a draw; the engine finds them all, and more besides."""
    for zeta, c_f, cost in np.random.default_rng(1).uniform((0.1, 1.6, 0.02), (0.3, 2.4, 0.5), (draws, 3)).tolist():

        def costs(p: float, zeta: float = zeta, c_f: float = c_f, cost: float = cost) -> tuple[float, float]:
            force = force_at(p, zeta, c_f)
            return force / (force + MU), cost + zeta * force / (zeta * force + MU)

        def gain(p: float, costs=costs) -> float:
            return costs(p)[0] - costs(p)[1]

        if gain(0) > 0 > gain(1):
            brentq(gain, 0, 1)
        minimize_scalar(lambda p, costs=costs: np.dot((1 - p, p), costs(p)), bounds=(0, 1), options={"xatol": 1e-8})


with tempfile.TemporaryDirectory() as folder:
    study = Path(folder) / "study.toml"
    study.write_text(STUDY)
    # A shared machine's speed drifts, so the contestants take turns and each keeps its best time.
    best: dict[object, tuple[float, float]] = {}
    for _ in range(3):
        times = {"a": (timed(lambda: by_hand(integrated_force, 5))[0] / 5, 0.0)}
        times["b"] = timed(lambda: by_hand(reduced_force, 2000))[0] / 2000, 0.0
        for draws, jobs in product((10_000, 100_000), (1, 2)):
            times[draws, jobs] = process((*VAXPOLICY, "uncertainty", study, "--draws", draws, "--jobs", jobs))
        best = {key: min(found, best.get(key, found)) for key, found in times.items()}
slow, quick = best["a"][0], best["b"][0]
print(f"(a) odeint: {1e3 * slow:.0f} ms a draw; (b) reduced by hand: {1e3 * quick:.2f} ms a draw")
for draws in (10_000, 100_000):
    (one, megabytes), (two, _) = best[draws, 1], best[draws, 2]
    print(
        f"{draws:,} draws as a process: {one:.1f} s, {1e3 * one / draws:.2f} ms a draw, {megabytes:.0f} MB; "
        f"{quick * draws / one:.1f} times (b), {slow * draws / one:.0f} times (a); two jobs {one / two:.2f} times one"
    )
print(f"Ten times the draws take {best[100_000, 1][0] / best[10_000, 1][0]:.1f} times as long")
