"""The command line's flags, derived from the signatures of the functions that they call."""

import argparse
import inspect
import re
import tomllib
from typing import Any

from vaxpolicy.api import verbs
from vaxpolicy.version import __version__

VERBS = (
    "compare",
    "steady",
    "simulate",
    "stock",
    "procure",
    "allocate",
    "schedule",
    "uncertainty",
    "run",
    "list",
    "new",
    "check",
)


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
    return name.strip(), _by_group(value)


def _toml(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise argparse.ArgumentTypeError(f"expected a list or table as in a study file, not {text!r}") from None


def _by_group(text: str) -> Any:
    """One value, a list such as [2, 3] or a table such as {young = 2, old = 3}."""
    if not text.lstrip().startswith(("[", "{")):
        return _share(text)
    try:
        return _toml(text)
    except argparse.ArgumentTypeError:
        # TOML would want quotes around 1/3 and 30%.
        if listed := re.fullmatch(r"\s*\[(.*)\]\s*", text):
            return [_share(item) for item in listed[1].split(",")]
        raise


def _deliveries(text: str) -> Any:
    return _toml(text) if re.match(r"\s*\[\s*(\{|\]\s*$)", text) else text


def _changes(text: str) -> Any:
    if text.lstrip().startswith("["):
        return _toml(text)
    time, sign, assignment = text.partition(":")
    if not sign:
        raise argparse.ArgumentTypeError(f"expected TIME:NAME=VALUE, not {text!r}")
    return [{"at": time, "set": dict([_assignment(assignment)])}]


def _flag(metavar: str, text: str, kind: Any = str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, "type": kind, **more}


FLAGS: dict[str, dict[str, Any]] = {
    "set": _flag("NAME=VALUE", "set a parameter or a decision; may be repeated", _assignment, action="append"),
    "population": _flag("N", "people, to show results as head counts", _amount),
    "along": _flag("NAME", "draw the bifurcation diagram over this decision or parameter"),
    "between": _flag("X", "the range for --along", nargs=2),
    "until": _flag("T", "the time at which to stop"),
    "changes": _flag("TIME:NAME=VALUE", "change a value at a given time; may be repeated", _changes, action="extend"),
    "final_size": _flag("Z", "an observed share infected: finds the R0 that gives it", _share),
    "fit": _flag("NAME", "the parameter that --final-size adjusts"),
    "jobs": _flag("N", "processes for long work (default: as many as pay off)", int),
    "scheduler": _flag("ADDRESS", "run long work on this Dask cluster"),
    "stock population": _flag("N", "people in all", _amount),
    "infected": _flag("N", "cases so far", _amount),
    "r0": _flag("R", "the coming wave's reproduction number if everyone were susceptible"),
    "efficacy": _flag("SHARE", "share of the vaccinated who become immune (default 1)", _share),
    "doses_per_person": _flag("N", "doses in a course (default 1)"),
    "wastage": _flag("SHARE", "share of the doses bought that is lost (default 0)", _share),
    "buffer": _flag("SHARE", "reserve on top (default 0)", _share),
    "vial": _flag("N", "doses in a vial (default 1)"),
    "clinic_size": _flag("N", "mean doses given at a clinic, to add the wastage from opened vials"),
    "price": _flag("X", "price of a dose", _amount),
    "dose_volume": _flag("ML", "packed volume of a dose, in millilitres"),
    "reported": _flag("SHARE", "share of infections that were reported (default 1)", _share),
    "vaccinated": _flag("N", "people vaccinated already", _amount),
    "untargeted": {"action": "store_true", "help": "nobody knows who was infected, so doses go to anyone"},
    "cases": _flag("FILE", "a table of cases by day, in place of --infected"),
    "column": _flag("NAME", "its column of cases"),
    "stock until": _flag("DATE", "count cases up to and including this day"),
    "series": _flag("KIND", "daily or cumulative"),
    "date_order": _flag("ORDER", "dmy, mdy or ymd, where the dates could be read in two ways"),
    "decimal": _flag("MARK", ". or , where the numbers could be read in two ways"),
    "trough": _flag("DATE", "count cases up to the lowest day between two dates", nargs=2),
    "growth": _flag("DATE", "estimate R from the growth of cases between two dates", nargs=2),
    "generation_time": _flag("DAYS", "mean generation time, for --growth"),
    "generation_sd": _flag("DAYS", "its standard deviation (default: the mean, as in an SIR model)"),
    "r0_interval": _flag("R", "the ends of a 95%% interval for R", nargs=2),
    "chance": _flag("SHARE", "the chance of herd immunity to stock for (default 0.95)", _share),
    "shortage_cost": _flag("X", "cost of each dose too few", _amount),
    "surplus_cost": _flag("X", "cost of each dose too many", _amount),
    "coverage": _flag("SHARE", "also show the second wave at this coverage", _share),
    "fatality": _flag("SHARE", "share of infections that are fatal", _share),
    "max_peak": _flag("N", "find the least stock that keeps the number ill at once within this", _amount),
    "max_deaths": _flag("N", "find the least stock that keeps deaths within this", _amount),
    "r0_rise": _flag("X", "show the extra doses if R rises by this much"),
    "cost_ratio": _flag("X", "cost of vaccination over that of infection, to show uptake by choice"),
    "doses": _flag("N", "doses to split", _amount),
    "floor": _flag("SHARE", "coverage that every group gets first", _by_group),
    "doses_per_day": _flag("N", "the most doses that can be given in a day", _amount),
    "total_doses": _flag("N", "the most doses in all", _amount),
    "deliveries": _flag(
        "FILE",
        "the result.json of procure, 'procurement' for the study's own plan, or [{at=T, doses=N}, ...]",
        _deliveries,
    ),
    "period": _flag("T", "the length of that plan's periods, in the model's time"),
    "draws": _flag("N", "sets of parameters to draw", _amount),
    "seed": _flag("N", "seed of the draws"),
    "time_limit": _flag("SECONDS", "return the best plan found by then (default 60)"),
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
