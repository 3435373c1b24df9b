"""CSV and its relatives as rows of cells.

The standard library's C parser does the splitting. Unlike pandas', it gives each row's line and its own width, which
messages and R's short header need, and it lets `where` pass over rows without ever holding them.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter

from vaxpolicy.errors import InputError
from vaxpolicy.tables.files.cells import comparable, is_value, plain_name, trimmed
from vaxpolicy.tables.selection import Selection

MAX_ROWS = 5_000_000
MAX_CELLS = 100_000_000
DELIMITERS = ("\t", ";", "|", ",")
"""In order of trust: a comma also turns up inside numbers."""
HEAD_ROWS = 300
"""The titles and headings lie within these, which are always kept."""
LONG_FILE = 20_000
"""With more lines than this, `where` is applied while reading."""
MOST_REMEMBERED = 100_000


@dataclass
class Delimited:
    delimiter: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    comments: list[tuple[int, str]] = field(default_factory=list)
    passed_over: int = 0


class _Tidy(dict[str, str]):
    """Most cells of a long file are repeats, which are trimmed once and share their memory."""

    def __missing__(self, cell: str) -> str:
        if len(self) > MOST_REMEMBERED:
            self.clear()
        self[cell] = tidy = trimmed(cell)
        return str(tidy)


def read_delimited(text: str, selection: Selection) -> Delimited:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    text = "\n" + text[declared.end() :] if declared else text
    found = Delimited(declared[1] if declared else _delimiter(text))
    if (length := text.count("\n")) > MAX_ROWS:
        raise InputError(f"{selection}: it has {length:,} rows, and the limit is {MAX_ROWS:,}. Save a part of it.")
    if found.delimiter == " ":
        text = "\n".join(line.strip(" \t") for line in text.split("\n")).replace("\t", " ")
    elif length + text.count(found.delimiter) > MAX_CELLS:
        raise InputError(f"{selection}: it has more than the limit of {MAX_CELLS:,} cells. Save a part of it.")

    rows, tidy = _rows(text, found, str(selection)), _Tidy().__getitem__
    for line, row in islice(rows, HEAD_ROWS):
        found.rows.append(list(map(tidy, row)))
        found.lines.append(line)
    _uncomment_header(found)
    if (header := _short_header(found, text)) is not None:
        found.rows[header].insert(0, "")
    is_needed = _row_filter(found.rows, selection) if length > LONG_FILE else None
    for line, row in rows:
        if is_needed is None or is_needed(row):
            found.rows.append(list(map(tidy, row)))
            found.lines.append(line)
        else:
            found.passed_over += 1
    return found


def _rows(text: str, found: Delimited, origin: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line. Comments are set aside in `found`."""
    # StringIO would hold four bytes for every character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n")
    reader = csv.reader(lines, delimiter=found.delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num - line > 3:
                raise csv.Error("a quotation mark opens and does not close")
            if row and row[0][:1] in "#/" and _is_comment(row, found.delimiter):
                found.comments.append((line, found.delimiter.join(row).rstrip(found.delimiter).lstrip("#/").strip()))
            elif any(row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{origin}, row {line}: {error}.") from None


def _is_comment(row: list[str], delimiter: str) -> bool:
    if row[0] == "#":
        return not any(row[1:]) or (delimiter == " " and any(re.search("[=:]", cell) for cell in row))
    is_header = all(len(cell.split()) <= 3 and not any(map(str.isdigit, cell)) for cell in row)
    return row[0].startswith(("# ", "// ")) and not (is_header and any(row[1:]))


def _delimiter(text: str) -> str:
    lines = [line for line in text[:200_000].split("\n") if line.strip() and not line.startswith("#")][:300]

    def regularity(delimiter: str) -> float:
        try:
            widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0
        return sum(count for width, count in widths.items() if width > 1) / max(len(lines), 1)

    scores = {delimiter: regularity(delimiter) for delimiter in DELIMITERS}
    # Spaces separate columns only if they do not group the digits of one number.
    grouped = sum(bool(re.fullmatch(r"\s*\d{1,3}( \d{3})+([.,]\d+)?\s*", line)) for line in lines)
    scores[" "] = 0 if grouped else regularity(" ")
    # R's write.table with decimal commas: only spaces can follow a closing quotation mark.
    if sum(bool(re.match(r'"[^"]*" +[^\s,;|]', line)) for line in lines) > len(lines) / 2:
        return " "
    return next(
        (d for d, score in scores.items() if score >= 0.5 and score >= 0.8 * max(scores[k] for k in DELIMITERS)), ","
    )


def _uncomment_header(found: Delimited) -> None:
    """NumPy's savetxt writes the headings as a comment, just above the numbers."""
    rows = found.rows
    if len(rows) > 1 and found.delimiter == " " and rows[0][0] == "#" and len(rows[0]) == len(rows[1]) + 1:
        del rows[0][0]
    elif rows and all(map(is_value, rows[0])):
        headings = [cell.strip() for cell in dict(found.comments).get(found.lines[0] - 1, "").split(found.delimiter)]
        if len(headings) == len(rows[0]) > 1 and all(re.fullmatch(r"[^\W\d][\w.\[\]]*", cell) for cell in headings):
            rows.insert(0, headings)
            found.lines.insert(0, found.lines[0] - 1)


def _short_header(found: Delimited, text: str) -> int | None:
    """The row of headings, if it has no cell above a first column of row names, as R's write.table leaves it."""
    widths = [len(row) for row in found.rows]
    if len(widths) < 2:
        return None
    width = Counter(widths[:0:-1]).most_common(1)[0][0]
    header = widths.index(width) - 1
    if header < 0 or widths[header] != width - 1 or width - 1 in widths[header + 1 : -1]:
        return None
    headings, body = found.rows[header], [row for row in found.rows[header + 1 :] if len(row) == width]
    names = [row[0] for row in body]
    if "" in headings or len(set(names)) < len(names) or not any(row[-1] for row in body):
        return None
    if names == headings:
        return header
    # In 1,200 without quotation marks, the extra cell is the last.
    may_be_split = found.delimiter == "," and all(re.fullmatch(r"\d{3}", row[-1]) for row in body)
    is_numbered = names == [str(n) for n in range(1, len(names) + 1)] and not all(map(is_value, headings))
    if is_numbered and not may_be_split:
        return header
    if not any(map(is_value, body[0][1:])):
        return None
    written = text.split("\n", found.lines[header + 1])
    is_quoted = all(written[found.lines[n] - 1].startswith('"') for n in (header, header + 1))
    are_row_numbers = all(re.fullmatch(r"[1-9]\d{0,6}", name) for name in names) and not is_value(headings[0])
    by_layout = found.delimiter == " " or (found.delimiter != "," and are_row_numbers)
    return header if is_quoted or (width > 2 and by_layout) else None


def _row_filter(head: list[list[str]], selection: Selection) -> Callable[[list[str]], bool] | None:
    """Says which rows `keep_rows` will need: those that `where` picks, and one with each other value, to offer."""
    names = [plain_name(name) for name in selection.where]
    headings = next((row for row in ([*map(plain_name, row)] for row in head) if set(names) <= set(row)), [])
    if not names or any(headings.count(name) != 1 for name in names):
        return None
    columns = [headings.index(name) for name in names]
    wanted = [set(map(comparable, values)) for values in selection.where.values()]
    key_of, last = itemgetter(*columns), max(columns)
    verdicts: dict[object, bool] = {}
    offered: set[tuple[int, str]] = set()

    def is_needed(row: list[str]) -> bool:
        if len(row) <= last:
            return True
        if (verdict := verdicts.get(key := key_of(row))) is not None:
            return verdict
        misses = [(n, row[n]) for n, values in zip(columns, wanted) if comparable(trimmed(row[n])) not in values]
        verdicts[key] = not misses
        if misses and misses[0] in offered:
            return False
        offered.update(misses[:1])
        return True

    return is_needed
