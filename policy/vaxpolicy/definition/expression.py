"""Arithmetic expressions, parsed once and evaluated in any number system."""

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from vaxpolicy.definition.functions import FUNCTIONS, OFFERED, Arithmetic, functions_of
from vaxpolicy.errors import suggest

MAX_LENGTH = 2000
MAX_DEPTH = 50
NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
HINTS = {"^": " Write a power as **.", "×": " Write *.", "−": " Write the plain minus sign -."}

Step = tuple[str, Any]


class ExpressionError(ValueError):
    """The cause of a bad expression; the reader adds the file and the place."""


@dataclass(frozen=True)
class Expression:
    text: str
    steps: tuple[Step, ...]
    names: frozenset[str] = field(repr=False)
    mixes: bool = False

    def evaluate(
        self, values: Mapping[str, Any], arithmetic: Arithmetic, mix: Callable[["Expression"], Any] | None = None
    ) -> Any:
        stack: list[Any] = []
        for action, argument in self.steps:
            if action == "name":
                stack.append(values[argument])
            elif action == "number":
                stack.append(arithmetic["number"](argument))
            elif action in OPERATORS:
                right = stack.pop()
                stack[-1] = OPERATORS[action](stack[-1], right)
            elif action == "negate":
                stack[-1] = -stack[-1]
            elif action == "mix":
                stack.append(mix(argument) if mix else argument.evaluate(values, arithmetic))
            elif argument > 1:
                stack[-argument:] = [reduce(arithmetic[action], stack[-argument:])]
            else:
                stack[-1] = arithmetic[action](stack[-1])
        return stack[0]

    def times(self, factor: Any) -> "Expression":
        """This multiplied by a number, or by one for each group. The text stays as the user wrote it."""
        return self.followed_by(("number", factor), ("*", None))

    def followed_by(self, *steps: Step) -> "Expression":
        return of_steps(self.text, [*self.steps, *steps])

    def substituted(self, meanings: Mapping[str, Sequence[Step]]) -> "Expression":
        """This with each of the names replaced by other steps."""
        steps: list[Step] = []
        for action, argument in self.steps:
            if action == "name" and argument in meanings:
                steps += meanings[argument]
            else:
                steps.append((action, argument.substituted(meanings) if action == "mix" else argument))
        return of_steps(self.text, steps)

    def with_names_scaled(self, factors: Mapping[str, Any]) -> "Expression":
        """This with each of the names multiplied by its factor wherever it is read."""
        return self.substituted({name: [("name", name), ("number", by), ("*", None)] for name, by in factors.items()})


def parse(text: str, name_pattern: str = NAME) -> Expression:
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    parser = _Parser(text, name_pattern)
    steps = parser.sum()
    if parser.peek():
        raise parser.unexpected("an operator")
    return of_steps(text, steps)


def calculate(expression: Expression, values: Mapping[str, float]) -> float:
    """The finite value of an expression over plain numbers."""
    for name in sorted(expression.names - values.keys()):
        raise ExpressionError(f"'{name}' is not a number.")
    try:
        result = expression.evaluate(values, {**functions_of(math), "number": float, "min": min, "max": max})
    except (ArithmeticError, ValueError, TypeError):
        result = math.nan
    if isinstance(result, complex) or not math.isfinite(result):
        raise ExpressionError(f"'{expression.text}' overflows or is undefined.")
    return float(result)


def of_steps(text: str, steps: list[Step]) -> Expression:
    inner = [argument for action, argument in steps if action == "mix"]
    names = frozenset(argument for action, argument in steps if action == "name")
    return Expression(text, tuple(steps), names.union(*(e.names for e in inner)), bool(inner))


class _Parser:
    """Recursive descent to postfix steps, with Python's precedence."""

    def __init__(self, text: str, name_pattern: str) -> None:
        self.text = text
        self.tokens = list(re.finditer(rf"(?P<number>{NUMBER})|(?P<name>{name_pattern})|\*\*|\S", text))
        self.at = 0
        self.depth = 0

    def peek(self) -> str:
        return self.tokens[self.at].group() if self.at < len(self.tokens) else ""

    def take(self, *wanted: str) -> str:
        token = self.peek()
        if token not in wanted:
            return ""
        self.at += 1
        return token

    def unexpected(self, wanted: str) -> ExpressionError:
        token = self.peek()
        found = f"{token!r} at character {self.tokens[self.at].start() + 1}" if token else "the end"
        return ExpressionError(f"expected {wanted} but found {found} of {self.text!r}.{HINTS.get(token, '')}")

    def sum(self) -> list[Step]:
        steps = self.product()
        while sign := self.take("+", "-"):
            right = self.product()
            if sign == "-" and steps == [("number", 1.0)] and right[-1][0] == "exp":
                # 1 - exp(x) would lose every digit at the prevalences met near R = 1.
                steps = [*right[:-1], ("expm1", 1), ("negate", None)]
            else:
                steps += [*right, (sign, None)]
        return steps

    def product(self) -> list[Step]:
        steps = self.signed()
        while sign := self.take("*", "/"):
            steps += [*self.signed(), (sign, None)]
        return steps

    def signed(self) -> list[Step]:
        if self.depth > MAX_DEPTH:
            raise ExpressionError(f"the expression is nested deeper than the limit of {MAX_DEPTH}.")
        self.depth += 1
        if sign := self.take("+", "-"):
            steps = self.signed() + ([("negate", None)] if sign == "-" else [])
        else:
            steps = self.atom()
            if self.take("**"):
                steps += [*self.signed(), ("**", None)]
        self.depth -= 1
        return steps

    def atom(self) -> list[Step]:
        if self.take("("):
            steps = self.sum()
            self.close()
            return steps
        token = self.peek()
        kind = self.tokens[self.at].lastgroup if token else None
        if kind is None:
            raise self.unexpected("a number, a name or '('")
        self.at += 1
        if kind == "name":
            return self.call(token) if self.take("(") else [("name", token)]
        if not math.isfinite(float(token)):
            raise ExpressionError(f"the number {token} overflows.")
        return [("number", float(token))]

    def call(self, name: str) -> list[Step]:
        if name not in OFFERED:
            raise ExpressionError(
                f"'{name}' is not one of the functions ({', '.join(OFFERED)}). "
                + ("Did you mean 'log'?" if name == "ln" else suggest(name, OFFERED))
            )
        opening = self.tokens[self.at - 1].end()
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        several = name in FUNCTIONS and FUNCTIONS[name].slope is None
        if several != (len(arguments) > 1):
            raise ExpressionError(f"{name} takes {'two or more arguments' if several else 'one argument'}.")
        if name == "mix":
            return [("mix", of_steps(self.text[opening : self.tokens[self.at - 1].start()], arguments[0]))]
        return [step for argument in arguments for step in argument] + [(name, len(arguments))]

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("')'")
