"""The command line's flags, derived from the signatures of the functions that they call."""

import argparse
import inspect
import re
from typing import Any

from ..api import verbs
from ..definition.version import __version__

VERBS = ("compare", "steady", "simulate", "stock", "run", "list", "new", "check")


def _amount(text: str) -> str:
    """Left as text for the one reader of numbers, once any thousands separators are gone."""
    grouped = re.fullmatch(r"[1-9]\d{0,2}([,_ ]\d{3})+(\.\d*)?", text.strip())
    return re.sub("[,_ ]", "", text) if grouped else text


def _share(text: str) -> str:
    return f"({text.strip()[:-1]}) / 100" if text.strip().endswith("%") else text


def _assignment(text: str) -> tuple[str, Any]:
    name, sign, value = text.partition("=")
    if not sign or not name.strip():
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    listed = re.fullmatch(r"\s*\[(.*)\]\s*", value)
    return name.strip(), listed[1].split(",") if listed else _share(value)


def _change(text: str) -> dict[str, Any]:
    time, sign, assignment = text.partition(":")
    if not sign:
        raise argparse.ArgumentTypeError(f"expected TIME:NAME=VALUE, not {text!r}")
    return {"at": time, "set": dict([_assignment(assignment)])}


def _flag(metavar: str, text: str, kind: Any = str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, "type": kind, **more}


FLAGS: dict[str, dict[str, Any]] = {
    "set": _flag("NAME=VALUE", "set a parameter or a decision; may be repeated", _assignment, action="append"),
    "population": _flag("N", "people, to show results as head counts", _amount),
    "along": _flag("NAME", "draw the bifurcation diagram over this decision or parameter"),
    "between": _flag("X", "the range for --along", nargs=2),
    "until": _flag("T", "the time at which to stop"),
    "changes": _flag("TIME:NAME=VALUE", "change a value at a given time; may be repeated", _change, action="append"),
    "final_size": _flag("Z", "an observed share infected: finds the R0 that gives it", _share),
    "fit": _flag("NAME", "the parameter that --final-size adjusts"),
    "jobs": _flag("N", "processes for long work (default: as many as pay off)", int),
    "scheduler": _flag("ADDRESS", "run long work on this Dask cluster"),
    "infected": _flag("N", "cases so far", _amount),
    "r0": _flag("R", "the coming wave's reproduction number if everyone were susceptible"),
}
SPELLINGS = {"changes": "--change"}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="vaxpolicy",
        description="Voluntary and socially optimal vaccination, the subsidy between them and the doses to buy.",
        epilog="Start with: vaxpolicy compare hpv. Exit status: 0 done, 2 bad input, 1 no answer passed its check.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"vaxpolicy {__version__}")
    commands = top.add_subparsers(dest="verb", metavar="VERB", required=True)
    for verb in VERBS:
        function = getattr(verbs, verb)
        summary = function.__doc__.split("\n\n")[0]
        command = commands.add_parser(verb, help=summary, description=summary, allow_abbrev=False)
        for name, parameter in inspect.signature(function).parameters.items():
            if name in ("jobs", "checkpoint"):
                continue
            if parameter.kind is parameter.KEYWORD_ONLY:
                flag = SPELLINGS.get(name, "--" + name.replace("_", "-"))
                command.add_argument(flag, dest=name, **FLAGS.get(f"{verb} {name}") or FLAGS[name])
            else:
                text = "where to save it" if name == "file" else "a built-in name, a model file or a study file"
                optional: dict[str, Any] = {} if parameter.default is parameter.empty else {"nargs": "?"}
                command.add_argument(name, metavar=name.upper(), help=text, **optional)
        command.add_argument("--jobs", **FLAGS["jobs"])
        command.add_argument("--json", action="store_true", help="print one JSON object instead of text")
        command.add_argument("--out", metavar="DIR", help="write report.html, result.json, CSV and figures here")
    return top
