"""The built-in models and studies: listed, or copied to edit. Needs no numerical library."""

import tomllib
from pathlib import Path

from vaxpolicy.definition.builtin import builtin_files
from vaxpolicy.errors import InputError, suggest
from vaxpolicy.questions.answer import Answer, Table

GUIDES = {
    "models": """\
# A copy of the built-in model "{name}". Edit it, then try:
#   vaxpolicy check FILE      finds mistakes
#   vaxpolicy compare FILE    what people choose, what is best, and the subsidy between them
#
# regime      "endemic" is judged at the steady state, "outbreak" from [initial] until it is over.
# flows       A rate is per person in `from`. No `from` is an entry, no `to` an exit. A share moves
#             people once, at time 0. Mark new infections and doses with `kind`, and price a
#             passage with `cost` (and `perceived_cost` if people believe otherwise).
# expressions Numbers, names, + - * / **, exp, log, sqrt, min, max, and mix for contact between groups.
# Keys such as `horizon` and `discount` go above the first [heading].

""",
    "studies": """\
# A copy of the built-in study "{name}". Edit it, then try:
#   vaxpolicy check FILE              finds mistakes
#   vaxpolicy run FILE --out FOLDER   runs it and writes a report
#
# `model` is a built-in name or a path from this file. [parameters] overrides its values, and each
# further table asks for one analysis.

""",
}


def listing() -> Answer:
    data = {
        folder: [
            {"name": name, "title": tomllib.loads(path.read_text("utf-8"))["title"]}
            for name, path in builtin_files(folder).items()
        ]
        for folder in GUIDES
    }
    rows = [
        {"kind": kind, **entry}
        for folder, kind in (("models", "model"), ("studies", "study"))
        for entry in data[folder]
    ]
    sentence = "Try 'vaxpolicy compare MODEL' or 'vaxpolicy run STUDY'. 'vaxpolicy new NAME FILE' makes a copy to edit."
    return Answer("Built-in models and studies", [sentence], data, [Table.of_rows("builtins", "Built-ins", rows)])


def data_files(name: str) -> dict[str, bytes]:
    """The tables that a built-in study is fitted to, by the names under which it looks for them."""
    if not (path := builtin_files("studies").get(name)):
        return {}
    entries = tomllib.loads(path.read_text("utf-8")).get("fit", {}).get("data", [])
    return {entry["file"]: path.with_name(entry["file"]).read_bytes() for entry in entries}


def save_copy(name: str, file: Path) -> list[Path]:
    """Saves a built-in with its data beside it, and gives those further files. Nothing is ever replaced."""
    text, beside = commented_copy(name), {file.parent / own: content for own, content in data_files(name).items()}
    try:
        beside = {path: own for path, own in beside.items() if not (path.is_file() and path.read_bytes() == own)}
        for path in (file, *beside):
            if path.exists():
                cause = "" if path == file else f" {name} keeps its data under that name, so choose another folder."
                raise InputError(f"{path}: this file exists already, and was left as it is.{cause}")
        for path, content in [(file, text.encode()), *beside.items()]:
            with path.open("xb") as copy:
                copy.write(content)
    except OSError as error:
        raise InputError(f"{error.filename or file}: cannot be written ({error.strerror}).") from None
    return list(beside)


def commented_copy(name: str) -> str:
    for folder, guide in GUIDES.items():
        if path := builtin_files(folder).get(name):
            return guide.format(name=name) + path.read_text("utf-8")
    known = [known for folder in GUIDES for known in builtin_files(folder)]
    raise InputError(f"There is no built-in named '{name}'. {suggest(name, known)}")
