"""What a reader needs to judge a result and to repeat it."""

import hashlib
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..definition.builtin import ROOT
from ..definition.model import Model
from ..definition.text import decode
from .answer import Table
from .repeat import command_for

if TYPE_CHECKING:
    from ..definition.scenario import Scenario

LIBRARIES = ("numpy", "scipy", "casadi", "pyomo", "highspy", "numba")


@dataclass(frozen=True)
class InputFile:
    name: str
    digest: str
    text: str


@dataclass(frozen=True)
class Record:
    command: str
    files: list[InputFile]
    seeds: list[int]
    libraries: str


def input_file(path: Path, content: bytes) -> InputFile:
    name = f"built-in {path.stem}" if path.parent in (ROOT / "models", ROOT / "studies") else str(path)
    return InputFile(name, hashlib.sha256(content).hexdigest(), decode(content, name) if path.suffix == ".toml" else "")


def record_of(call: Mapping[str, Any], files: list[InputFile], data: Mapping[str, Any]) -> Record:
    from importlib.metadata import version

    libraries = [
        f"Python {sys.version.split()[0]}",
        *(f"{name} {version(name)}" for name in LIBRARIES if name in sys.modules),
    ]
    seeds = [part["seed"] for part in (data, *data.values()) if isinstance(part, Mapping) and "seed" in part]
    return Record(command_for(call), files, list(dict.fromkeys(seeds)), ", ".join(libraries))


def flows(model: Model) -> Table:
    """Flows that differ only in where they start share a row."""
    sources: dict[tuple[str, ...], list[str]] = {}
    for flow in model.flows:
        amount = flow.amount.text + " (a share, once)" * flow.is_share
        rest = flow.target or "(exit)", amount, flow.kind, flow.cost.text if flow.cost else ""
        sources.setdefault(rest, []).append(flow.source or "(entry)")
    rows = [
        {"from": ", ".join(names), **dict(zip(("to", "rate", "kind", "cost"), rest))} for rest, names in sources.items()
    ]
    return Table.of_rows("flows", "Flows", rows)


def assumptions(scenario: "Scenario", varied: Sequence[str]) -> Table:
    rows = []
    for name, declared in scenario.model.parameters.items():
        values = scenario.values(name)
        text = ", ".join(f"{value:.6g}" for value in (values if values.min() < values.max() else values[:1]))
        basis = "set for this run" if (values != declared.value).any() else declared.basis or "not stated"
        basis += "; drawn at random in the uncertainty analysis" * (name in varied)
        rows.append({"parameter": name, "value": text, "basis": basis, "meaning": declared.about})
    return Table.of_rows("assumptions", "Parameters: published, calibrated or assumed", rows)
