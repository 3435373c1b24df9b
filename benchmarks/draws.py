"""Uncertainty on realistic models, and one comparison, beside the first release. Both run as whole processes.

Give a folder that holds that release, such as one made by `git worktree add FOLDER 4adafc5`, and optionally the
population and contact files of a city with 18 bands. Without those the city is synthetic.
"""

import os
import sys
import tempfile
from pathlib import Path

from cities import city
from timing import VAXPOLICY, process

DRAWS, FEW = 1000, 8
ROWS_BESIDE = 7
"""The tornado solves this many more rows, however few the draws."""
PRICE = "cost_vaccine = { uniform = [0.02, 0.4] }\nefficacy = { uniform = [0.8, 1] }\n"
UNCERTAIN = {
    "hpv-both-sexes": "zeta = { uniform = [0.1, 0.3] }\nc_f = { uniform = [1.6, 2.4] }\n"
    "cost_vaccine = { uniform = [0.02, 0.5] }",
    "sir-campaign": "beta = { uniform = [0.7, 1.3] }\nefficacy = { uniform = [0.4, 0.7] }\n"
    "cost_vaccine = { uniform = [0.02, 0.3] }",
    "sir": PRICE + "R0 = { uniform = [2, 6] }",
    "sir-births": PRICE + "R0 = { uniform = [2, 6] }",
}


def on_18_bands(folder: str, model: str) -> str:
    if len(sys.argv) < 4:
        return city(folder, 18, f'model = "{model}"').read_text()
    population, contacts = (Path(path).resolve().as_posix() for path in sys.argv[2:4])
    return f'format = 1\nmodel = "{model}"\n[groups]\npopulation = "{population}"\ncontacts = "{contacts}"'


def as_released(*arguments: object) -> float:
    before = os.environ.get("PYTHONPATH", "")
    os.environ["PYTHONPATH"] = str(Path(sys.argv[1]).resolve() / "policy")
    try:
        return process((*VAXPOLICY, *arguments))[0]
    finally:
        os.environ["PYTHONPATH"] = before


with tempfile.TemporaryDirectory() as folder:
    study = Path(folder) / "study.toml"
    start_up = as_released("compare", "hpv")
    for model, parameters in UNCERTAIN.items():
        head = on_18_bands(folder, model) if model in ("sir", "sir-births") else f'format = 1\nmodel = "{model}"'
        study.write_text(f"{head}\n[uncertainty]\nsobol = 0\n[uncertainty.parameters]\n{parameters}")
        each = (as_released("uncertainty", study, "--draws", FEW, "--jobs", 1) - start_up) / (FEW + ROWS_BESIDE)
        seconds, megabytes = process((*VAXPOLICY, "uncertainty", study, "--draws", DRAWS, "--jobs", 1))
        print(f"{model}: {each:.2f} s a draw then; {seconds:.1f} s and {megabytes:.0f} MB for {DRAWS} now; ", end="")
        print(f"{each * DRAWS / seconds:.0f} times as fast", flush=True)
    study.write_text(on_18_bands(folder, "sir-campaign"))
    then, now = as_released("compare", study), process((*VAXPOLICY, "compare", study))[0]
    print(f"compare sir-campaign on 18 bands: {then:.1f} s then, {now:.1f} s now; {then / now:.1f} times as fast")
