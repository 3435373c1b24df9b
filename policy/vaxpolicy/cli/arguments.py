"""The command line's flags, derived from the declarations of each verb's options."""

import argparse
import inspect
import re
import tomllib
from typing import Any

from vaxpolicy.api.describing import VERBS, Verb
from vaxpolicy.definition.options.base import Form, Option, flag
from vaxpolicy.definition.options.verbs import SharedOptions
from vaxpolicy.version import __version__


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


def _condition(text: str) -> tuple[str, str]:
    column, sign, value = text.partition("=")
    if not sign or not column.strip():
        raise argparse.ArgumentTypeError(f"expected COLUMN=VALUE, not {text!r}")
    return column.strip(), value.strip()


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


FORMS: dict[Form, dict[str, Any]] = {
    "plain": {},
    "count": {"type": int},
    "amount": {"type": _amount},
    "share": {"type": _share},
    "pair": {"nargs": 2},
    "switch": {"action": "store_true"},
    "by group": {"type": _by_group},
    "settings": {"type": _assignment, "action": "append"},
    "filter": {"type": _condition, "action": "append"},
    "changes": {"type": _changes, "action": "extend"},
    "deliveries": {"type": _deliveries},
    "tables": {"type": _toml},
}
SPELLINGS = {"changes": "--change"}


def flag_of(option: Option[Any]) -> str:
    """--out stands in for `checkpoint`."""
    return "--out" if option.name == "checkpoint" else SPELLINGS.get(option.name, flag(option.name))


def _add_arguments(command: argparse.ArgumentParser, verb: Verb) -> None:
    parameters = inspect.signature(verb.function).parameters
    for name, text in verb.positional.items():
        is_required = parameters[name].default is inspect.Parameter.empty
        command.add_argument(name, metavar=name.upper(), help=text, nargs=None if is_required else "?")
    groups: dict[str, Any] = {"": command}
    options = verb.options | {"jobs": SharedOptions.declared()["jobs"]}
    options.pop("checkpoint", None)
    for option in options.values():
        if option.group not in groups:
            groups[option.group] = command.add_argument_group(option.group)
        settings = FORMS[option.form] | {"dest": option.name, "help": option.description.replace("%", "%%")}
        if option.placeholder:
            settings["metavar"] = option.placeholder
        if settings.get("action") in ("append", "extend"):
            settings["help"] += "; may be repeated"
        groups[option.group].add_argument(flag_of(option), **settings)
    command.add_argument("--json", action="store_true", help="print one JSON object instead of text")
    command.add_argument("--out", metavar="DIR", help="write report.html, result.json, CSV and figures here")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="vaxpolicy",
        description="Voluntary and socially optimal vaccination, the subsidy between them and the doses to buy.",
        epilog="Start with: vaxpolicy compare hpv. Exit status: 0 done, 2 bad input, 1 no answer passed its check.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"vaxpolicy {__version__}")
    commands = top.add_subparsers(dest="verb", metavar="VERB", required=True)
    for name, verb in VERBS.items():
        _add_arguments(commands.add_parser(name, help=verb.summary, description=verb.summary, allow_abbrev=False), verb)
    return top
