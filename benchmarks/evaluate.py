"""`evaluate` on rubella in 50 age bands (200 states), beside a right-hand side in NumPy and one in JAX.

Each follows 5 coverages for 100 years from today's steady state, under the same draws, as a whole process on one core.
The life table and the contacts are synthetic. An argument may name the Python that has diffrax.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

DRAWS, FEW, YEARS, TOLERANCE = 1000, 2, 100.0, 1e-8
COVERAGES = [0.0, 0.3, 0.6, 0.8, 0.95]
AGES = np.array([*range(30), *range(30, 90, 3)], float)
MIDDLES = AGES + np.append(np.diff(AGES), 10) / 2
AGEING, DEATHS = np.append(1 / np.diff(AGES), 0), 3e-4 + 2e-5 * np.exp(0.095 * MIDDLES)
SIZES = np.cumprod(np.append(1, AGEING[:-1]) / (AGEING + DEATHS))
SHARES, BIRTHS = SIZES / SIZES.sum(), np.eye(len(AGES))[0] / SIZES[0]
ARRIVING = np.append(0, AGEING[:-1] * SIZES[:-1] / SIZES[1:])
CONTACTS = SHARES * (
    1 + 5 * np.exp(-abs(MIDDLES[:, None] - MIDDLES) / 6 - ((MIDDLES[:, None] + MIDDLES) / 2 - 12) ** 2 / 800)
)
MIXING = CONTACTS / np.abs(np.linalg.eigvals(CONTACTS)).max()
HARM, TURNING_ONE, PRICE, DISCOUNT = (
    np.where((MIDDLES > 15) & (MIDDLES < 45), 30.0, 1.0),
    1.0 * (AGES == 1),
    3,
    np.log(1.03),
)
VALUES = np.random.default_rng(1).uniform((280, 30, 0.9), (380, 36, 0.98), (DRAWS, 3))


def change(xp, time, y, beta, gamma, efficacy, p):
    """Shares of each band in S, I, R and V, and then the discounted cost."""
    x = y[:-1].reshape(4, -1)
    arriving = xp.roll(x, 1, axis=1) * ARRIVING
    net, infections = arriving - (AGEING + DEATHS) * x, beta * (MIXING @ x[1]) * x[0]
    protected, recoveries = p * efficacy * TURNING_ONE * arriving[0], gamma * x[1]
    cost = (HARM * infections + PRICE * p * TURNING_ONE * (arriving[0] + arriving[2])) @ SHARES
    rates = [net[0] + BIRTHS - infections - protected, net[1] + infections - recoveries, net[2] + recoveries]
    return xp.concatenate([*rates, net[3] + protected, (cost * xp.exp(-DISCOUNT * time))[None]])


def today(values: np.ndarray) -> np.ndarray:
    """The steady states without vaccination, by iterating on the force of infection."""
    (beta, gamma, _), x = values.T, np.zeros((4, len(AGES), len(values)))
    x[1] = 1e-3
    for _ in range(60):
        force = beta * (MIXING @ x[1])
        for band, (arriving, leaving) in enumerate(zip(ARRIVING, AGEING + DEATHS)):
            s, i, r, _ = arriving * x[:, band - 1]
            x[0, band] = (s + BIRTHS[band]) / (leaving + force[band])
            x[1, band] = (i + force[band] * x[0, band]) / (leaving + gamma)
            x[2, band] = (r + gamma * x[1, band]) / leaving
    return np.column_stack([x.reshape(4 * len(AGES), len(values)).T, np.zeros(len(values))])


def floors(tolerance: float) -> np.ndarray:
    """Absolute tolerances. Infection returns from deep troughs, so it must keep its digits there."""
    return np.append(np.repeat([1e-2, 1e-22, 1e-2, 1e-2], len(AGES)), 1e-2) * tolerance


def by_scipy(draws: int, method: str = "DOP853", tolerance: float = TOLERANCE) -> list:
    from scipy.integrate import solve_ivp

    def cost(start: np.ndarray, *given: float) -> float:
        limits = {"rtol": tolerance, "atol": floors(tolerance)}
        return solve_ivp(lambda t, y: change(np, t, y, *given), (0, YEARS), start, method, **limits).y[-1, -1]

    return [[cost(start, *row, p) for p in COVERAGES] for start, row in zip(today(VALUES[:draws]), VALUES)]


def by_diffrax(draws: int, method: str = "Tsit5", together: int = 50) -> list:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    term = diffrax.ODETerm(lambda t, y, given: change(jax.numpy, t, y, *given))
    control = diffrax.PIDController(rtol=TOLERANCE, atol=floors(TOLERANCE))

    def cost(start, row, p):
        options = {"stepsize_controller": control, "max_steps": 100_000}
        return diffrax.diffeqsolve(term, getattr(diffrax, method)(), 0, YEARS, 1e-3, start, (*row, p), **options).ys[
            0, -1
        ]

    costs, starts = jax.jit(jax.vmap(cost, (0, 0, None))), today(VALUES[:draws])
    batches = [slice(first, first + together) for first in range(0, draws, together)]
    return np.vstack([np.transpose([costs(starts[b], VALUES[b], p) for p in COVERAGES]) for b in batches]).tolist()


def study(folder: str, draws: int) -> Path:
    import tomli_w

    table, path = Path(folder) / "draws.csv", Path(folder) / "study.toml"
    np.savetxt(table, VALUES[:draws], delimiter=",", header="beta,gamma,efficacy", comments="")
    strategies = [{"name": f"{p:.0%}", "set": {"p": p}} for p in COVERAGES]
    document = {
        "format": 1,
        "model": "rubella",
        "parameters": {"mu": DEATHS.tolist(), "cost_infection": HARM.tolist()},
        "groups": {"ages": AGES.tolist(), "contacts": CONTACTS.tolist()},
        "evaluate": {"horizon": YEARS, "annual_discount": 0.03, "strategies": strategies},
        "uncertainty": {"table": table.name},
    }
    path.write_text(tomli_w.dumps(document))
    return path


def run(*command: object) -> tuple[float, object]:
    """The CPU seconds of a process, and the JSON that it prints."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, json.loads(printed)


def main(peer: str = sys.executable) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    exact = np.mean(by_scipy(FEW, tolerance=1e-11), axis=0)

    def engine(draws: int) -> tuple[float, list]:
        with tempfile.TemporaryDirectory() as folder:
            seconds, result = run(
                sys.executable, "-m", "vaxpolicy", "evaluate", study(folder, draws), "--jobs", 1, "--json"
            )
        return seconds, [each["cost"]["mean"] for each in result["expected"]["strategies"]]

    ours = engine(DRAWS)[0]
    print(f"evaluate: {ours:.1f} s, error {np.abs(engine(FEW)[1] / exact - 1).max():.0e}")
    rivals = [(sys.executable, "scipy", method, 0, FEW) for method in ("DOP853", "LSODA")]
    for python, library, method, *counts in [*rivals, (peer, "diffrax", "Tsit5", 50, 100)]:
        # What it takes to start and compile is counted once, and the rest in proportion to the draws.
        (first, _), (second, costs) = (run(python, __file__, "--by", library, method, count) for count in counts)
        seconds = first + (second - first) * (DRAWS - counts[0]) / (counts[1] - counts[0])
        error = np.abs(np.mean(costs[:FEW], axis=0) / exact - 1).max()
        print(f"{library} {method}: {seconds:.0f} s, {seconds / ours:.1f} times as long, error {error:.0e}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--by"]:
        solver = {"scipy": by_scipy, "diffrax": by_diffrax}[sys.argv[2]]
        print(json.dumps(solver(int(sys.argv[4]), sys.argv[3])))
    else:
        main(*sys.argv[1:])
