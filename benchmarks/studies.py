"""Each built-in study as a whole process, figures included."""

import sys
import tempfile

import vaxpolicy
from timing import VAXPOLICY, process

unit = min(process((*VAXPOLICY, "compare", "hpv"))[0] for _ in range(3))
for name in sys.argv[1:] or [entry["name"] for entry in vaxpolicy.list().studies]:
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = process((*VAXPOLICY, "run", name, "--out", folder))
    print(f"{name:20} {seconds:6.1f} s  {seconds / unit:5.0f} times compare hpv  {megabytes:5.0f} MB")
