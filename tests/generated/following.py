"""Draws that are followed from row to row against the full search, on generated models with several choices.

Run as `python -m tests.generated.following 0-300`.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from vaxpolicy.definition.study.study import open_study
from vaxpolicy.epidemic.kinds import in_shares
from vaxpolicy.game.answers import solve_one
from vaxpolicy.game.following.rows import followed

from .__main__ import seed_list
from .families import family

ROWS, COMPARED, CLOSE = 12, 3, 1e-4


def examine(seed, folder):
    """How many rows were followed, and the faults; None for a model of one choice."""
    generate, write, _ = family(seed)
    paths = write(generate(seed), folder)
    scenario = in_shares(open_study(paths["compare"], {}).scenario) if "compare" in paths else None
    if scenario is None or np.count_nonzero(np.ptp(scenario.bounds, axis=0)) < 2:
        return None
    factors = np.exp(np.random.default_rng(seed).uniform(-0.6, 0.6, (ROWS, 2)))
    parameters = np.tile(scenario.parameters, (ROWS, 1))
    for name, factor in zip(("beta", "cost_vaccine"), factors.T):
        parameters[:, np.repeat([own == name for own in scenario.model.parameters], scenario.group_count)] *= factor[
            :, None
        ]
    with np.errstate(all="ignore"):
        rows, batch, _ = followed(scenario, parameters)
    faults = []
    for place, row in list(enumerate(rows))[:COMPARED]:
        full, _ = solve_one(scenario, parameters[row])
        for name in ("r0", "equilibrium_count", "nash_cost", "social_cost", "herd_doses"):
            quick, careful = getattr(batch, name)[place], getattr(full, name)[0]
            if not np.isclose(quick, careful, rtol=CLOSE, atol=0, equal_nan=True):
                faults.append(f"row {row}: {name} is {quick:.7g}, and {careful:.7g} by the full search")
    return len(rows), faults


if __name__ == "__main__":
    has_faults = False
    with tempfile.TemporaryDirectory() as scratch:
        for seed in seed_list(sys.argv[1]):
            if found := examine(seed, Path(scratch) / str(seed)):
                print(f"{seed}: {found[0]} of {ROWS} rows followed", *found[1], sep="\n  ", flush=True)
                has_faults |= bool(found[1])
    sys.exit(has_faults)
