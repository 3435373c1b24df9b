"""CSV and its relatives as rows of cells.

The standard library's parser makes the rows, because it gives each one's line and its own width, which messages and R's
short header need. In a long file, NumPy's parser first reads just the columns of `where`, so that most rows are never
made. It is as fast at that as pandas', and is loaded already.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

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
MOST_LINES_A_ROW = 4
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
    if len(text) > MAX_CELLS and length + text.count(found.delimiter) > MAX_CELLS:
        raise InputError(f"{selection}: it has more than the limit of {MAX_CELLS:,} cells. Save a part of it.")
    lines = text.split("\n")
    if found.delimiter == " ":
        lines = [line.strip(" \t").replace("\t", " ") for line in lines]

    head = _add_rows(found, lines, range(len(lines)), str(selection), most=HEAD_ROWS)
    _uncomment_header(found)
    if (header := _short_header(found, lines)) is not None:
        found.rows[header].insert(0, "")
    rest: Sequence[int] = range(head, len(lines))
    # The two parsers differ over runs of spaces, and over a space before a quotation mark.
    parsers_differ = found.delimiter == " " or ('"' in text and f'{found.delimiter} "' in text)
    if length > LONG_FILE and selection.where and not parsers_differ:
        rest = _needed_lines(found, lines, head, selection)
        found.passed_over = len(lines) - head - len(rest)
    _add_rows(found, lines, rest, str(selection))
    return found


def _add_rows(found: Delimited, lines: list[str], places: Sequence[int], origin: str, most: float = math.inf) -> int:
    """Parses the lines at these places until there are `most` rows, and says how many lines that took."""
    reader = csv.reader((lines[n] + "\n" for n in places), delimiter=found.delimiter, skipinitialspace=True)
    tidy, taken = _Tidy().__getitem__, 0
    try:
        for row in reader:
            if reader.line_num - taken > MOST_LINES_A_ROW:
                raise csv.Error("a quotation mark opens and does not close")
            line, taken = places[taken] + 1, reader.line_num
            if row and row[0][:1] in "#/" and _is_comment(row, found.delimiter):
                found.comments.append((line, found.delimiter.join(row).rstrip(found.delimiter).lstrip("#/").strip()))
            elif any(row):
                found.rows.append(list(map(tidy, row)))
                found.lines.append(line)
                if len(found.rows) >= most:
                    break
    except csv.Error as error:
        raise InputError(f"{origin}, row {places[taken] + 1}: {error}.") from None
    return taken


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


def _short_header(found: Delimited, written: list[str]) -> int | None:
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
    is_quoted = all(written[found.lines[n] - 1].startswith('"') for n in (header, header + 1))
    are_row_numbers = all(re.fullmatch(r"[1-9]\d{0,6}", name) for name in names) and not is_value(headings[0])
    by_layout = found.delimiter == " " or (found.delimiter != "," and are_row_numbers)
    return header if is_quoted or (width > 2 and by_layout) else None


def _needed_lines(found: Delimited, lines: list[str], start: int, selection: Selection) -> Sequence[int]:
    """Those that `where` picks, and one with each other value, for `keep_rows` to offer. In any doubt, all of them."""
    import numpy as np

    everything = range(start, len(lines))
    names = [plain_name(name) for name in selection.where]
    headings = next((row for row in ([*map(plain_name, row)] for row in found.rows) if set(names) <= set(row)), [])
    if any(headings.count(name) != 1 for name in names):
        return everything
    columns = [headings.index(name) for name in names]
    # Notes and empty lines at the end are too short for NumPy.
    end = len(lines)
    while end > start and (not lines[end - 1] or lines[end - 1].count(found.delimiter) < len(headings) - 1):
        end -= 1
    if end == start:
        return everything
    try:
        cells = np.loadtxt(lines[start:end], object, None, found.delimiter, usecols=columns, ndmin=2, quotechar='"')
    except (ValueError, TypeError):
        return everything
    if len(cells) != end - start:  # An empty line, or a cell that runs over several.
        return everything
    places, offered = np.arange(start, end), []
    for n, values in enumerate(selection.where.values()):
        column, wanted = cells[places - start, n].tolist(), set(map(comparable, values))
        firsts = dict(zip(reversed(column), range(len(column) - 1, -1, -1)))
        picked = {cell for cell in firsts if comparable(trimmed(cell)) in wanted}
        offered += places[list(firsts.values())].tolist()
        places = places[np.fromiter(map(picked.__contains__, column), bool, len(column))]
    return sorted({*offered, *places.tolist(), *range(end, len(lines))})
