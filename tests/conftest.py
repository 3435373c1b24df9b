import json
import os
import signal
from pathlib import Path
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from vaxpolicy.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# A shell starts a job in the background deaf to Ctrl-C, and the tests of stopping would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def write(tmp_path):
    def write(text, name="model.toml", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return write


@pytest.fixture
def edited(write):
    """A copy of a file with some pieces of its text replaced."""

    def edited(path, *changes):
        text = Path(path).read_text("utf-8")
        for old, new in zip(changes[::2], changes[1::2]):
            assert old in text
            text = text.replace(old, new, 1)
        return write(text, "edited.toml")

    return edited


@pytest.fixture
def command(capsys):
    def command(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        data = json.loads(out, parse_constant=pytest.fail) if "--json" in arguments and status == 0 else None
        return SimpleNamespace(status=status, out=" ".join(out.split()), raw=out, err=err, data=data)

    return command
