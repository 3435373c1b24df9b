"""Finds the model and study files that ship with the package."""

from pathlib import Path

from vaxpolicy.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the files inside the package; a checkout keeps them at its top.
ROOT = _PACKAGE / "builtin" if (_PACKAGE / "builtin").is_dir() else _PACKAGE.parents[1]


def builtin_files(folder: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((ROOT / folder).glob("*.toml"), key=lambda path: path.stem)}


def locate(target: str | Path, folder: Path = Path()) -> tuple[Path, str]:
    """The file that a built-in name or a path means, and what to call it in messages."""
    builtins = {**builtin_files("studies"), **builtin_files("models")}
    if isinstance(target, str) and target in builtins:
        return builtins[target], target
    path = folder / target
    try:
        if path.exists() and not path.is_dir():
            return path, str(path)
        nearby = [str(Path(target).with_name(file.name)) for file in path.parent.glob("*.toml")]
    except (OSError, ValueError):
        nearby = []
    raise InputError(f"{path}: no such file or built-in. {suggest(str(target), [*builtins, *nearby])}")
