"""Bytes on disk to text, whatever program saved them."""

import codecs
import re
import textwrap
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from vaxpolicy.errors import InputError
from vaxpolicy.tables.log import tell_doubt

on_read: ContextVar[Callable[[Path, bytes], object]] = ContextVar("on_read", default=lambda *_: None)
"""Told of every input file, so that a report can say what it was made from."""
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = {
    "cp1252": "Windows-1252 (Western)",
    "cp1250": "Windows-1250 (Central European)",
    "cp1251": "Windows-1251 (Cyrillic)",
    "cp1253": "Windows-1253 (Greek)",
    "cp1254": "Windows-1254 (Turkish)",
    "cp1255": "Windows-1255 (Hebrew)",
    "cp1256": "Windows-1256 (Arabic)",
    "cp1257": "Windows-1257 (Baltic)",
    "cp874": "Windows-874 (Thai)",
    "cp932": "Shift-JIS",
    "euc_jp": "EUC-JP",
    "gb18030": "GB 18030 (Chinese)",
    "cp950": "Big5 (Chinese)",
    "cp949": "EUC-KR (Korean)",
    "koi8_r": "KOI8-R (Cyrillic)",
    "mac_roman": "Mac Roman",
}
"""Those that spreadsheet programs save in. Where several fit equally well, the earliest is taken."""
WESTERN_ALPHABETS = ("äöüßé", "àâçéèêëîïôùûüœ", "áéíóúüñ", "áàâãçéêíóôõú", "àèéìòù", "åäöé", "åæøé")
WESTERN_SIGNS = "\u00a0‘’“”„«»–—…•·°±×µ²³½¼¾€£§©®ºª"
SAMPLE_BYTES = 50_000


@dataclass(frozen=True)
class MemoryFile:
    """What a caller gave as a Python object, in the form of the file that would hold it."""

    name: str
    """Under which it is saved beside a report."""
    origin: str
    """The key that messages name."""
    content: bytes = field(repr=False)
    added_headings: bool = False
    """Whether the first line is not one of the object's own rows."""

    def __str__(self) -> str:
        return self.origin

    def read_bytes(self) -> bytes:
        return self.content


Source = Path | MemoryFile


def read_bytes(path: Source, limit: int) -> bytes:
    if isinstance(path, MemoryFile):
        return path.content
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file.")
        is_too_large = path.stat().st_size > limit
        with path.open("rb") as file:
            raw = b"" if is_too_large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}).") from None
    if is_too_large or len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MB.")
    on_read.get()(path, raw)
    return raw


def decode(raw: bytes, origin: str) -> str:
    """Text with plain newlines, from Unicode or a legacy code page."""
    encoding = _encoding(raw, origin)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{origin}: byte {error.start + 1} is not valid {encoding} text. Save the file as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{origin}: this is not a text file.")
    plain = text.replace("\r\n", "\n") if "\r" in text else text
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in plain else plain


def _encoding(raw: bytes, origin: str) -> str:
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if raw.isascii() or _decoded(raw, "utf-8") is not None or b"\x00" in head.rstrip(b"\x00"):
        return "utf-8"
    return _code_page(raw, origin)


def _code_page(raw: bytes, origin: str) -> str:
    """No mark says which it is. Plain Western or Japanese text is beyond doubt, and the rest gets a warning."""
    # Rows of digits say nothing about the language, and would drown the few words that do.
    cells: list[bytes] = re.split(rb'[\r\n\t,;"]+', b"\n".join(line for line in raw.splitlines() if not line.isascii()))
    pieces = [cell for cell in dict.fromkeys(cells) if not cell.isascii()]
    sample = b" ".join(pieces)
    sample = sample if len(sample) <= SAMPLE_BYTES else sample[:SAMPLE_BYTES].rpartition(b" ")[0]
    japanese, western = _decoded(sample, "cp932"), _decoded(sample, "cp1252")
    if japanese and _is_japanese(japanese):
        return "cp932"
    if western and _is_western(western):
        return "cp1252"
    # A list of places mixes languages, but each of its cells keeps to one.
    if western and all(_is_western(piece.decode("cp1252", "replace")) for piece in pieces):
        encoding = "cp1252"
    else:
        encoding = _likeliest(sample, origin)
    example = textwrap.shorten(pieces[0].decode(encoding, "replace")[:200], 50, placeholder="...")
    tell_doubt(
        f"{origin}: this is not Unicode, and was read as {CODE_PAGES[encoding]}, which gives '{example}'. "
        "If that is garbled, save the file as UTF-8."
    )
    return encoding


def _likeliest(sample: bytes, origin: str) -> str:
    from charset_normalizer import from_bytes

    # The library trusts a language only in a passage of some length.
    passage = b" ".join([sample] * (1 + 200 // max(len(sample), 1)))
    best = from_bytes(passage, cp_isolation=list(CODE_PAGES), threshold=0.5, preemptive_behaviour=False).best()
    fitting = [name for name in CODE_PAGES if best and name in best.could_be_from_charset]
    if not fitting and _decoded(sample, "cp1252") is None:
        raise InputError(f"{origin}: this is not text in any common encoding. Save the file as UTF-8.")
    return fitting[0] if fitting else "cp1252"


def _is_japanese(text: str) -> bool:
    """Whether most of it is kana and everyday kanji, which other code pages seldom hit."""
    wide = re.findall(r"[^\x00-\x7f]", text)
    everyday = sum(b"\x81\x40" <= letter.encode("cp932", "replace") < b"\x98\x73" for letter in wide)
    # An accented letter and its neighbour can pass for one kanji, but only inside a Latin word.
    lone = len(re.findall(r"(?<=[A-Za-z])[^\x00-\x7f]|[^\x00-\x7f](?=[a-z])", text))
    return 2 * everyday > len(wide) > 2 * lone


def _is_western(text: str) -> bool:
    """Western words are mostly plain letters. Other scripts come out as runs of accented ones."""
    inside_words = re.findall(r"(?<=[^\W\d])[£©®±§]|[£©®±§³½¼¾](?=[^\W\d])", text)
    others = {letter.lower() for letter in set(text) if not letter.isascii()} - set(WESTERN_SIGNS)
    is_one_language = any(others <= set(letters) for letters in WESTERN_ALPHABETS)
    return is_one_language and not inside_words and not re.search(r"[À-ÿ]{4}", text)


def _decoded(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None
