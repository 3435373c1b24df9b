"""A budget over 18 groups beside `compare` on them, as whole processes. The city is synthetic."""

import tempfile

from cities import city
from timing import VAXPOLICY, process

UPTAKE = "uptake.p = { spread = 0.08, refusers = 0.04, observed = 0.3 }"

with tempfile.TemporaryDirectory() as folder:
    for model, budget in (("sir", 300_000), ("sir-births", 10_000)):
        path = city(folder, 18, f'model = "{model}"\n{UPTAKE}')
        compare, incentive = (
            process((*VAXPOLICY, *verb, path))[0] for verb in (["compare"], ["incentive", "--budget", budget])
        )
        print(f"{model}: compare {compare:.1f} s, incentive {incentive:.1f} s, {incentive / compare:.1f} times as long")
