"""How an option is declared, and how its value is found and checked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, Self, TypeVar, dataclass_transform

from vaxpolicy.definition.section import Section
from vaxpolicy.errors import InputError

Value = TypeVar("Value")
Form = Literal[
    "plain",
    "count",
    "amount",
    "share",
    "pair",
    "switch",
    "by group",
    "settings",
    "filter",
    "changes",
    "deliveries",
    "tables",
]
"""How a value is typed on the command line: an amount may be 1,000 and a share 30%."""
KEYS = {"target_coverage": "target"}
"""Keywords whose flag and key in a study differ from them. In Python, `target` is the model or study."""
LIMITS = {"least": "at least", "above": "above", "most": "at most", "below": "below"}


def flag(name: str) -> str:
    return "--" + KEYS.get(name, name).replace("_", "-")


@dataclass
class Option(Generic[Value]):
    """A field of `Options`. Reading it gives the checked value, or an error that names the flag or the file's key."""

    read: Callable[..., Any]
    """The getter of `Section` that checks it."""
    placeholder: str
    help: str
    unit: str = ""
    default: Any = None
    form: Form = "plain"
    group: str = ""
    """Its heading in --help."""
    limits: dict[str, float] = field(default_factory=dict)
    name: str = ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, options: "Options", owner: type) -> Value:
        if options is None:  # Looked up on the class, as help() does.
            return self
        value: Value = self.read(options.source, KEYS.get(self.name, self.name), self.default, **self.limits)
        return value

    def __set__(self, options: "Options", value: Value | None) -> None:
        """Its annotation tells mypy what a call may give."""
        raise AttributeError("Options are frozen.")

    @property
    def description(self) -> str:
        notes = [self.unit] if self.unit else []
        if self.limits:
            notes.append(", ".join(f"{LIMITS[rule]} {limit:g}" for rule, limit in self.limits.items()))
        if self.default is not None and self.form != "switch":
            notes.append(f"default {self.default:g}")
        return f"{self.help} ({'; '.join(notes)})" if notes else self.help


def option(
    read: Callable[..., Any],
    placeholder: str,
    help: str,
    unit: str = "",
    *,
    default: Any = None,
    form: Form = "plain",
    group: str = "",
    **limits: float,
) -> Option[Any]:
    """The limits are those of `Section.number`. One that depends on the model is checked by the verb."""
    return Option(read, placeholder, help, unit, default, form, group, limits)


def share(help: str, *, default: float | None = None, group: str = "", **limits: float) -> Option[Any]:
    return Option(Section.number, "SHARE", help, "share", default, "share", group, limits)


@dataclass_transform(kw_only_default=True)
class Options:
    """A verb's options: those that a call gives as keywords, laid over the study's table. None means not given."""

    def __init__(self, **given: Any) -> None:
        self.given = given
        self.source = Section({}).with_flags(self._by_key)
        self.from_call = True
        """False where the question is only a part of another, such as `run`."""

    @property
    def _by_key(self) -> dict[str, Any]:
        return {KEYS.get(name, name): value for name, value in self.given.items()}

    def laid_over(self, table: Section) -> Self:
        options = type(self)(**self.given)
        options.source = table.with_flags(self._by_key)
        return options

    @classmethod
    def of(cls, table: Section) -> Self:
        """The table's values alone."""
        options = cls().laid_over(table)
        options.from_call = False
        return options

    @classmethod
    def declared(cls) -> dict[str, Option[Any]]:
        return {name: item for name, item in vars(cls).items() if isinstance(item, Option)}

    def __contains__(self, key: str) -> bool:
        return key in self.source

    def __iter__(self) -> Iterator[str]:
        return iter(self.source)

    @property
    def flags(self) -> Sequence[str]:
        """The options that the caller gave."""
        return list(self.source.flags)

    def error(self, key: str, cause: str) -> InputError:
        return self.source.error(key, cause)

    def refuse_unknown_keys(self) -> None:
        self.source.only(*(KEYS.get(name, name) for name in self.declared()))
