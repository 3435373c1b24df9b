"""`compare` on rubella with 10 age bands and with 100. The life table and the contacts are synthetic."""

import tempfile
from pathlib import Path

import numpy as np
import tomli_w

import vaxpolicy
from timing import VAXPOLICY, process, timed


def study(folder: str, ages: np.ndarray) -> Path:
    widths = np.diff(ages)
    middles = ages + np.append(widths, 10) / 2
    deaths = 3e-4 + 2e-5 * np.exp(0.095 * middles)
    people = np.append(widths, 1 / deaths[-1]) * np.exp(-np.cumsum(deaths * np.append(widths, 0)))
    at_school = np.exp(-abs(middles[:, None] - middles) / 6 - ((middles[:, None] + middles) / 2 - 12) ** 2 / 800)
    values = {"mu": deaths.tolist(), "cost_infection": np.where((middles > 15) & (middles < 45), 30, 1).tolist()}
    groups = {"ages": ages.tolist(), "contacts": ((1 + 5 * at_school) * people / people.sum()).tolist()}
    path = Path(folder) / f"{len(ages)}.toml"
    path.write_text(tomli_w.dumps({"format": 1, "model": "rubella", "parameters": values, "groups": groups}))
    return path


with tempfile.TemporaryDirectory() as folder:
    vaxpolicy.compare("sir-births")
    measured = []
    for ages in (np.array([0, 1, *range(5, 80, 10)]), np.arange(100)):
        path = study(folder, ages)
        seconds, megabytes = process((*VAXPOLICY, "compare", path))
        measured.append((seconds, timed(lambda path=path: vaxpolicy.compare(path))[0]))
        print(f"{len(ages):3} bands: {seconds:.1f} s and {megabytes:.0f} MB; {measured[-1][1]:.2f} s once loaded")
    whole, loaded = np.divide(*measured[::-1])
    print(f"100 bands take {whole:.1f} times as long as 10, or {loaded:.1f} times once loaded")
