"""The result that every verb returns."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vaxpolicy.api.turns import computing
from vaxpolicy.errors import InputError, suggest
from vaxpolicy.numerics.interrupts import stop_if_interrupted
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Table, plain
from vaxpolicy.report.files import Kind, as_json, exhibit_files
from vaxpolicy.report.record import InputFile, record_of
from vaxpolicy.report.repeat import given_files, snapshot
from vaxpolicy.report.text import as_text
from vaxpolicy.version import FORMAT, __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result:
    """A frozen answer. Each key of `to_dict()` is also an attribute, such as `result.r0`."""

    __slots__ = ("_answer", "_call", "_files", "_more")
    _answer: Answer
    _call: Mapping[str, Any]
    _files: list[InputFile]
    _more: list[list[Exhibit]]

    def __init__(self, answer: Answer, call: Mapping[str, Any], files: Sequence[InputFile] = ()) -> None:
        """Results come from the verbs; this constructor is not part of the interface."""
        for name, value in zip(self.__slots__, (answer, snapshot(call), list(files), [])):
            object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles and copies whole, with the exhibits that would otherwise be made on demand."""
        return Result, (replace(self._answer, exhibits=self._exhibits(), more=tuple), self._call, self._files)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Result is frozen.")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        data = self.to_dict()
        if name not in data:
            raise AttributeError(f"This result has no '{name}'. {suggest(name, data)}")
        return data[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.to_dict()]

    def __repr__(self) -> str:
        return as_text(self._answer)

    def _repr_html_(self) -> str:
        from vaxpolicy.report.page import as_fragment

        return as_fragment(self._answer)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        answer = self._answer
        opening = {"format": FORMAT, "version": __version__, "verb": self._call["verb"], "title": answer.title}
        closing = {
            "checks": answer.data.get("checks", [asdict(item) for item in answer.checks]),
            **({"read": answer.read} if answer.read else {}),
            "warnings": answer.warnings,
        }
        data: dict[str, Any] = plain({**opening, "summary": answer.sentences, **answer.data, **closing})
        return data

    def to_frame(self, name: str | None = None) -> "DataFrame":
        """The main table, or the one that `--out` would save as `name`.csv."""
        from pandas import DataFrame

        return DataFrame(dict(self._find(Table, name).columns))

    def plot(self, name: str | None = None) -> "Figure":
        """The main figure, or the one that `--out` would save as `name`.png."""
        from vaxpolicy.report.figures import draw

        return draw(self._find(Chart, name))

    @computing()
    def write(self, folder: str | Path) -> list[Path]:
        """Saves what `--out` does, with any inputs that came as objects, and gives the paths."""
        from vaxpolicy.report.folder import write_files
        from vaxpolicy.report.page import as_page

        files = exhibit_files(self._answer, self._exhibits())
        record = record_of(self._call, self._files, self._answer.data, Path(folder))
        files.update({file.name: file.content for file in given_files(self._call)})
        files["report.html"] = as_page(self._answer, self._exhibits(), record).encode(errors="replace")
        if self._call["verb"] == "new":
            files[f"{self._call['target']}.toml"] = self._answer.data["text"].encode()
        files["result.json"] = (as_json(self.to_dict()) + "\n").encode()
        stop_if_interrupted()
        written = write_files(Path(folder), files)
        if self._call.get("checkpoint"):
            from vaxpolicy.execution.checkpoint import discard_finished

            discard_finished(Path(self._call["checkpoint"]))
        return written

    def _exhibits(self) -> list[Exhibit]:
        if not self._more:
            with computing():
                more = list(self._answer.more())
            self._more.append(more)
        return [*self._answer.exhibits, *self._more[0]]

    def _find(self, kind: type[Kind], name: str | None) -> Kind:
        for source in (lambda: self._answer.exhibits, self._exhibits):
            items = [item for item in source() if isinstance(item, kind)]
            for item in items:
                if name in (None, item.name):
                    return item
        what = "table" if kind is Table else "figure"
        raise InputError(
            f"This result has no {what}{f' named {name!r}' if name else ''}. "
            f"{suggest(name or '', [i.name for i in items])}"
        )
