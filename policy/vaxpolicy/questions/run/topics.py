"""A study's answers as the sections of one report."""

import re
from collections.abc import Sequence
from dataclasses import replace

from vaxpolicy.questions.answer import Answer, Exhibit, Slider, Topic
from vaxpolicy.questions.wording import parameter_label

MOST_PRESSING = (
    *("evaluate", "compare", "incentive", "procure", "stock", "allocate", "schedule", "closures", "seasons"),
    *("claims", "uncertainty", "fit", "simulate", "steady", "sweep"),
)
"""Decisions come before the evidence for them, where the lead has no room for both."""


def topic_of(verb: str, name: str, label: str, answer: Answer, is_extra: bool, varies: bool) -> Topic:
    """A further run is headed by its label, and is named in the lead, where its heading cannot be seen."""
    heading, headlines = answer.heading, list(answer.headlines or answer.sentences[:1])
    if is_extra:
        called = label or name.replace("_", " ").capitalize()
        if varies and answer.scenarios:
            called = re.sub(r"\w+(?= = )", lambda name: parameter_label(answer.scenarios[0], name[0]), called)
        heading = label if label and not varies else f"{heading} ({called})"
        opening = called if called.endswith("?") else f"{called}:"
        headlines = [f"{'With ' * varies}{opening} {line}" for line in headlines[:1]]
    # Many cases of one run must not crowd out the other questions.
    rank = MOST_PRESSING.index(verb) + varies * len(MOST_PRESSING)
    return Topic(heading, answer.sentences, headlines, answer.warnings, rank)


def without_repeats(topics: Sequence[Topic]) -> list[Topic]:
    """Background is said once. A section keeps its first sentence and its figures, even if another has the same."""
    said: set[str] = set()
    kept = []
    for topic in topics:
        own = [text for n, text in enumerate(topic.sentences) if not (text in said and _is_background(text, n))]
        said.update(own)
        kept.append(replace(topic, sentences=own))
    return kept


def _is_background(text: str, place: int) -> bool:
    return text.startswith("The city's") or (place > 0 and not any(letter.isdigit() for letter in text))


def placed(exhibits: Sequence[Exhibit], section: int, prefix: str = "") -> list[Exhibit]:
    """In their section. A prefix keeps the files of a further run apart, and such a run has no slider."""
    if not prefix:
        return [replace(item, section=section) for item in exhibits]
    own = [item for item in exhibits if not isinstance(item, Slider)]
    return [replace(item, name=f"{prefix}-{item.name}", section=section) for item in own]
