"""The built-in models and studies: listed, or copied to edit. Needs no numerical library."""

import tomllib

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


def commented_copy(name: str) -> str:
    for folder, guide in GUIDES.items():
        if path := builtin_files(folder).get(name):
            return guide.format(name=name) + path.read_text("utf-8")
    known = [known for folder in GUIDES for known in builtin_files(folder)]
    raise InputError(f"There is no built-in named '{name}'. {suggest(name, known)}")
