"""Joins each public function to the declarations of its arguments, for help() and for the command line."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from vaxpolicy.api.result import Result
from vaxpolicy.definition.options.base import Option, Options
from vaxpolicy.definition.options.verbs import NoOptions, SharedOptions

Function = TypeVar("Function", bound=Callable[..., Result])
TARGET = "a built-in name, a model file or a study file"


@dataclass(frozen=True)
class Verb:
    function: Callable[..., Result]
    summary: str
    positional: dict[str, str]
    """Each argument's help."""
    options: dict[str, Option[Any]]


VERBS: dict[str, Verb] = {}


def verb(own: type[Options] = NoOptions, **positional_help: str) -> Callable[[Function], Function]:
    """Offers a function as a command, and ends its docstring with every argument. An undeclared one is an error."""

    def register(function: Function) -> Function:
        declared = SharedOptions.declared() | own.declared()
        positional, options, described = {}, {}, {}
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind is parameter.KEYWORD_ONLY:
                options[name] = declared[name]
                described[name] = declared[name].description
            elif name == "target" and name not in positional_help:
                positional[name] = TARGET
                described[name] = TARGET + ", or the same content as a dictionary"
            else:
                positional[name] = described[name] = positional_help[name]
        summary = function.__doc__ or ""
        VERBS[function.__name__] = Verb(function, summary, positional, options)
        if described:
            function.__doc__ = "\n".join([summary, "", "Args:", *(_entry(*item) for item in described.items())])
        return function

    return register


def _entry(name: str, text: str) -> str:
    return textwrap.fill(f"{name}: {text}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
