"""The order of a report, on the page and on the terminal: the lead, the warnings, then a section for each question."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from vaxpolicy.questions.answer import Answer, Topic

LEAD_LINES = 5


@dataclass(frozen=True)
class Outline:
    lead: list[tuple[str, int]]
    """Each line, and the number of its section, from 1."""
    warnings: list[tuple[str, list[int]]]
    """Each warning, and the sections that it bears on."""
    topics: list[Topic]


def outline(answer: Answer) -> Outline:
    alone = Topic(answer.heading or "The result", answer.sentences, answer.headlines)
    topics = list(answer.topics) or [alone]
    lead = _lead(topics)
    if len(topics) == 1:
        # The lead stands just above, so the section goes on from it.
        said = [line for line, _ in lead]
        topics = [replace(topics[0], sentences=[text for text in topics[0].sentences if text not in said])]
    warnings = [(text, [n for n, own in enumerate(topics, 1) if text in own.warnings]) for text in answer.warnings]
    return Outline(lead, warnings, topics)


def _lead(topics: Sequence[Topic]) -> list[tuple[str, int]]:
    """The most pressing questions have a line each before any has a second."""
    offers = sorted(
        (place, topic.rank, number, line)
        for number, topic in enumerate(topics, 1)
        for place, line in enumerate(topic.headlines or topic.sentences[:1])
    )
    chosen: dict[str, tuple[int, int]] = {}
    for place, _, number, line in offers:
        if len(chosen) < LEAD_LINES:
            chosen.setdefault(line, (number, place))
    return [(line, chosen[line][0]) for line in sorted(chosen, key=chosen.__getitem__)]
