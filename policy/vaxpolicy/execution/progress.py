"""Lets long work say how far it is, without knowing whether anyone is watching."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
display: ContextVar[Callable[[Iterable[Any], int, str], Iterable[Any]] | None] = ContextVar("display", default=None)


def tracked(items: Iterable[Item], total: int, label: str) -> Iterable[Item]:
    show = display.get()
    return show(items, total, label) if show else items
