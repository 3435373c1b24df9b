"""How often 95% profile intervals cover the truth, over outbreaks that SciPy simulates.

With --example it prints the case file of the study `outbreak-fit` instead, which is the weekly one of seed 0.
"""

import os
import sys
import tomllib
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import vaxpolicy

STUDY = Path(__file__).parents[2] / "studies" / "outbreak-fit.toml"
POPULATION, DAYS, LATENCY, GAMMA, DATA_SETS = 200_000, 126, 2, 0.33, 200
TRUTH = {"beta": 0.6, "seed": 1e-4, "reported": 0.3, "size": 30, "R0": 0.6 / GAMMA}


def cases(seed, step):
    def rates(_, y):
        infections, onsets = TRUTH["beta"] * y[0] * y[2], y[1] / LATENCY
        return [-infections, infections - onsets, onsets - GAMMA * y[2], onsets]

    start, times = [1 - TRUTH["seed"], 0, TRUTH["seed"], 0], np.arange(0, DAYS + 1, step)
    onsets = np.diff(solve_ivp(rates, (0, DAYS), start, "DOP853", times, rtol=1e-11, atol=1e-14).y[3])
    means, size = TRUTH["reported"] * POPULATION * onsets, TRUTH["size"]
    counts = np.random.default_rng(seed).negative_binomial(size, size / (size + means))
    return pd.DataFrame({"week_starting": np.datetime64("2025-01-06") + times[:-1], "cases": counts})


def covered(seed, step):
    study = tomllib.loads(STUDY.read_text("utf-8"))
    study["fit"]["data"][0]["file"] = cases(seed, step)
    result = vaxpolicy.fit(study, draws=0, starts=2)
    found = result.estimates | {"R0": result.r0}
    failed = [name for name, own in found.items() if None in own.values()]
    held = [name for name, own in found.items() if name not in failed and own["low"] <= TRUTH[name] <= own["high"]]
    return held + ["an end failed"] * bool(failed) + ["said not to fit"] * (not result.fits)


if __name__ == "__main__":
    if "--example" in sys.argv:
        print(cases(0, 7).to_csv(index=False), end="")
        sys.exit()
    for step in (1, 7):
        tally = Counter(name for seed in range(DATA_SETS) for name in covered(seed, step))
        shares = [f"{name} {tally[name] / DATA_SETS:.1%}" for name in (*TRUTH, "an end failed", "said not to fit")]
        print(f"{DATA_SETS} data sets of {DAYS // step} counts: {', '.join(shares)}", flush=True)
