"""Age labels as bands of years, however they are spelled.

A band is (start, end): it holds the ages from `start` up to but not including `end`, which may be infinite. A label
alone may not fix its band: "5" is one year or five, and "5-10" ends at 10 or 11. Its neighbours settle that.
"""

import math
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from vaxpolicy.tables.selection import cell_text

Band = tuple[float, float]
OLDEST = 130
"""A larger number is a code or a year."""
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_AGE = r"(\d{1,3}(?:\.\d+)?)(m?)"
_SAME_MEANING = (
    (r"^\.+|\(再掲\)|\*+$", ""),
    (r"^y_|^(?:y|a|x|pop_?)(?=\d)|(?<=-)[ay](?=\d)", ""),
    (r"_", " "),
    (r"(?<![a-z])(?:months?|mos?|monate?|mois)(?![a-z])|[かヶカ]月", "m"),
    (r"(?<![a-z])(?:of age|age[ds]?|group|years?|yrs?|yo?|old|from|de|von|jahren?|jahre?|ans?|años?)(?![a-z])", ""),
    (r"[歳才세岁]", ""),
    (r"(?:to|bis|-) ?(?:under|unter|less than|<)", "^"),
    (r"(?:and|or|und|oder|et|ou|y|&) ?(?:over|older|above|more|up|mehr|älter|plus|más)|plus|以上|이상", "+"),
    (r"(?:and|or) (?:under|younger|less|below)|以下", "]"),
    (r"未満", "^"),
    (r"≥|>=|^ ?ge", "≥"),
    (r"≤|<=|^ ?le(?!ss)|up to", "≤"),
    (r"under|unter|less than|younger than|below|moins|menos|^ ?lt|^u(?=\d)", "<"),
    (r"over|above|older than|more than|über|^ ?gt", ">"),
    (r"(?<=\d)t(?=\d)|to|through|bis|à| a |--|\.\.", "-"),
    (r"\s+", ""),
)
_FORMS = (
    ("start", rf"{_AGE}"),
    ("through", rf"\[?{_AGE}-{_AGE}\]?"),
    ("through", rf"\[{_AGE}[,;]{_AGE}\]"),
    ("below", rf"[\[(]{_AGE}[,;-]{_AGE}[)\]\[]"),
    ("below", rf"{_AGE}[+^]{_AGE}\^?"),
    ("open", rf"(?:≥{_AGE}|{_AGE}(?:\+|-|-inf)|[\[(]{_AGE}[,;](?:\+?inf|∞|\+|)[)\]\[])"),
    ("over", rf">{_AGE}"),
    ("below", rf"(?:<{_AGE}|{_AGE}\^)"),
    ("through", rf"(?:≤{_AGE}|{_AGE}\])"),
)


class _Spelling(NamedTuple):
    kind: str
    """"start" is a bare age, "through" includes `high` and "below" does not; "rest" is whatever ages remain."""
    low: float = 0
    high: float = 0
    step: float = 1
    """The unit of the last number, in years."""


def age_bands(labels: Sequence[Any]) -> list[Band] | None:
    """Each label's band, in the labels' order. None unless all are ages and no two overlap.

    A bare number is the start of a band that lasts until the next, or for life.
    """
    bands = [band for band in bands_where_known(labels) if band]
    if not bands or len(bands) < len(labels):
        return None
    return None if any(low[1] > high[0] for low, high in pairwise(sorted(bands))) else bands


def bands_where_known(labels: Sequence[Any]) -> list[Band | None]:
    """Like `age_bands`, but bands may overlap or repeat, and None stands for each label that is no age."""
    texts = [cell_text(label) for label in labels]
    spelled = {text: spelling for text in dict.fromkeys(texts) if (spelling := _spelling(text))}
    if any(spelling.kind != "start" for spelling in spelled.values()):
        spelled |= _undone_dates([text for text in dict.fromkeys(texts) if text not in spelled], spelled)
    bands = _settled(spelled)
    return [bands.get(text) for text in texts]


def is_a_band(label: Any) -> bool:
    """Whether the label says by itself that it is an age, as "5-9" and "5 years" do and "5" does not."""
    text = cell_text(label)
    spelling = _spelling(text)
    return spelling is not None and (spelling.kind != "start" or bool(re.search("(?i)age|y|[歳才]|jahr|ans", text)))


def band_label(band: Band) -> str:
    start, end = band
    if end == math.inf:
        return f"{start:g}+"
    if start % 1 or end % 1:
        return f"[{start:.3g},{end:.3g})"
    return f"{start:g}" if end == start + 1 else f"{start:g}-{end - 1:g}"


def without_dates(labels: Sequence[Any]) -> list[str]:
    """The labels, with those that a spreadsheet turned into dates spelled as ages again."""
    texts = [cell_text(label) for label in labels]
    pairs = zip(texts, bands_where_known(texts))
    return [band_label(band) if band and not _spelling(text) else text for text, band in pairs]


def finest(bands: Sequence[Band]) -> list[int] | None:
    """The places of the most bands that cover the whole span once, where some are sums of others."""
    chains: dict[float, list[int]] = {min(bands)[0]: []}
    for n in sorted(range(len(bands)), key=bands.__getitem__):
        start, end = bands[n]
        if start in chains and len(chains[start]) >= len(chains.get(end, [])):
            chains[end] = [*chains[start], n]
    return chains.get(max(end for _, end in bands))


@lru_cache(maxsize=4096)
def _spelling(label: str) -> _Spelling | None:
    if len(label) > 40:
        return None
    text = re.sub("[‐‑‒–—―−~〜]", "-", unicodedata.normalize("NFKC", label)).casefold().strip()
    # R makes X0.4 of the heading 0-4, and X75. of 75+.
    text = re.sub(r"^x(\d+)\.(\d*)$", r"\1-\2", text)
    text = re.sub(r"(?<=\d)_(?=\d)", "-", text)
    for pattern, meaning in _SAME_MEANING:
        text = re.sub(pattern, meaning, text)
    if re.fullmatch(r"open(-?ended)?(class)?", text):
        return _Spelling("rest")
    kind = next((kind for kind, form in _FORMS if re.fullmatch(form, text)), None)
    if kind is None:
        return None
    numbers, units = zip(*re.findall(_AGE, text))
    # In "6-11 months" the unit belongs to both numbers.
    ages = [float(number) / (12 if unit or units[-1] else 1) for number, unit in zip(numbers, units)]
    if len(ages) == 1 and kind in ("through", "below"):
        ages = [0, *ages]
    low, high = ages[0], ages[-1]
    if kind in ("through", "below") and high in (199, 200, 999):
        kind, high = "open", low
    if not low <= high <= OLDEST or (kind == "below" and low == high):
        return None
    return _Spelling(kind, low, high, 1 / 12 if units[-1] else 1)


def _settled(spelled: dict[str, _Spelling]) -> dict[str, Band]:
    starts = sorted({_rounded(s.low) for s in spelled.values() if s.kind not in ("rest", "over")})
    ranges = [s for s in spelled.values() if s.kind == "through" and s.low < s.high]
    # 0-5, 5-10 and 10-15 leave out their upper ends; 0-4 and 5-9 do not.
    touching = sum(_rounded(s.high) in starts for s in ranges) > sum(_after(s) in starts for s in ranges)
    bands: dict[str, Band] = {}
    for text, s in spelled.items():
        start = _rounded(s.low)
        if s.kind == "through":
            meets_next = _rounded(s.high) in starts and _after(s) not in starts
            is_short = s.low < s.high and (touching or meets_next)
            bands[text] = (start, _rounded(s.high) if is_short else _after(s))
        elif s.kind == "below":
            bands[text] = (start, _rounded(s.high))
        elif s.kind == "open":
            bands[text] = (start, math.inf)
    has_open_end = any(s.kind in ("open", "over", "rest") for s in spelled.values())
    for text, s in spelled.items():
        if s.kind == "start":
            following = bisect_right(starts, _rounded(s.low))
            last_end = _after(s) if has_open_end else math.inf
            bands[text] = (_rounded(s.low), starts[following] if following < len(starts) else last_end)
    ends = {end for _, end in bands.values()}
    for text, s in spelled.items():
        if s.kind == "over":
            bands[text] = (_after(s) if _after(s) in ends else _rounded(s.low), math.inf)
        elif s.kind == "rest" and ends - {math.inf}:
            bands[text] = (max(ends - {math.inf}), math.inf)
    return bands


def _rounded(age: float) -> float:
    """Twelfths of a year must compare equal however they were reached."""
    return round(age, 9)


def _after(spelling: _Spelling) -> float:
    return _rounded(spelling.high + spelling.step)


def _undone_dates(labels: list[str], known: dict[str, _Spelling]) -> dict[str, _Spelling]:
    """A spreadsheet makes 5 September or May 9 of 5-9, and October 2014 of 10-14. The range must fill a gap."""
    readings = {text: ranges for text in labels if (ranges := _ranges_in_date(text))}
    if not readings:
        return {}
    starts = {s.low for s in known.values()} | {low for ranges in readings.values() for low, _ in ranges}
    undone = {}
    for text, ranges in readings.items():
        free = [(low, high) for low, high in ranges if not any(s.low < high and low < s.high for s in known.values())]
        fitting = [(low, high) for low, high in free if high in starts or high + 1 in starts] or free
        if fitting:
            undone[text] = _Spelling("through", *fitting[0])
    return undone


def _ranges_in_date(label: str) -> list[tuple[int, int]]:
    """The ranges that a date may have been, the likelier first."""
    text = label.casefold().replace("okt", "oct").replace("mai", "may")
    numbers = [int(number) for number in re.findall(r"\d+", text[:40])]
    if re.fullmatch(r"\d\d?[-. ]+[a-z]{3,4}|[a-z]{3,4}[-. ]+\d\d?", text):
        pairs = [(numbers[0], n) for n, month in enumerate(MONTHS, 1) if month in text]
    elif re.fullmatch(r"\d\d?月\d\d?日", text):
        pairs = [(numbers[0], numbers[1])]
    elif re.fullmatch(r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}", text):
        year, one, other = numbers if numbers[0] > 999 else numbers[::-1]
        pairs = [(max(one, other), year % 100), (one, other)] if 1 in (one, other) else [(one, other)]
    else:
        pairs = []
    return [(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]]
