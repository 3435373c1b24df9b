"""Voluntary and socially optimal vaccination, the subsidy between them and the doses to buy."""

from vaxpolicy.api.result import Result
from vaxpolicy.api.verbs import (
    allocate,
    check,
    compare,
    evaluate,
    fit,
    incentive,
    load,
    new,
    procure,
    run,
    schedule,
    simulate,
    steady,
    stock,
    uncertainty,
)
from vaxpolicy.api.verbs import list as list
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.version import __version__

# `list` is public too; it stays out of __all__ so that a star import cannot hide Python's own.
__all__ = [
    "InputError",
    "NoAnswerError",
    "Result",
    "__version__",
    "allocate",
    "check",
    "compare",
    "evaluate",
    "fit",
    "incentive",
    "load",
    "new",
    "procure",
    "run",
    "schedule",
    "simulate",
    "steady",
    "stock",
    "uncertainty",
]
