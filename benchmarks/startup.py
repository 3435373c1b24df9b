"""`compare hpv` as a whole process, beside loading just the libraries that it uses."""

import statistics
import sys

from timing import VAXPOLICY, process

# Ipopt's shared library loads on first use, so the baseline asks for it.
IMPORTS = "import numpy, casadi, pyomo.core, pyomo.repn.plugins.nl_writer; casadi.has_nlpsol('ipopt')"
COMMANDS = {
    "libraries": (sys.executable, "-c", IMPORTS),
    "compare hpv": (*VAXPOLICY, "compare", "hpv"),
    "list": (*VAXPOLICY, "list"),
}

rounds = [{name: process(command)[0] for name, command in COMMANDS.items()} for _ in range(15)]
seconds = {name: statistics.median(times[name] for times in rounds) for name in COMMANDS}
for name, taken in seconds.items():
    print(f"{name:12} {taken:5.2f} s  {taken / seconds['libraries']:.2f} times the libraries")
