"""Writes results into a folder whole or not at all, and never over a file that is the user's."""

import hashlib
import json
import os
import stat
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path

from vaxpolicy.errors import InputError, listing

MANIFEST = ".vaxpolicy-files.json"
"""Fingerprints of the files written here before. Only a file that still matches may be replaced."""


def _fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _manifest(folder: Path) -> dict[str, list[str]]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    return (
        {name: known for name, known in manifest.items() if isinstance(known, list)}
        if isinstance(manifest, dict)
        else {}
    )


def _require_free(path: Path) -> None:
    """Windows will not replace an open file. Elsewhere, only a spreadsheet's lock file shows that it is open."""
    for lock in (path.with_name(f"~${path.name}"), path.with_name(f".~lock.{path.name}#")):
        if lock.exists():
            raise InputError(
                f"{path}: this is open in a spreadsheet. Nothing was written. Close it, or if it is closed, "
                f"delete {lock.name}."
            )
    try:
        path.open("r+b").close()
        is_free = bool(path.stat().st_mode & stat.S_IWUSR)
    except PermissionError:
        is_free = False
    if not is_free:
        raise InputError(
            f"{path}: this is open in another program, or read-only. Nothing was written. Close it, or choose "
            "another folder."
        )


def require_room(folder: Path, names: Collection[str]) -> None:
    """Refuses a folder in which writing these files would destroy someone's work."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing}: this is a file, and --out needs a folder.")
        for name in names:
            if (folder / name).is_file():
                _require_free(folder / name)
        ours = _manifest(folder)
        taken = [
            name
            for name in names
            if os.path.lexists(path := folder / name)
            and (path.is_symlink() or not path.is_file() or _fingerprint(path.read_bytes()) not in ours.get(name, ()))
        ]
    except OSError as error:
        raise InputError(f"{folder}: cannot be used for output ({error.strerror}).") from None
    if taken:
        raise InputError(
            f"{folder}: would overwrite {listing(taken)}, which vaxpolicy did not write or which changed since. "
            "Nothing was written. Move what is there, or choose another folder."
        )


def write_files(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    require_room(folder, files)
    manifest = _manifest(folder)
    # Old and new both count as ours, so that a run cut short here does not lock the folder.
    for name, content in files.items():
        old = [_fingerprint((folder / name).read_bytes())] if (folder / name).exists() else []
        manifest[name] = [*old, _fingerprint(content)]
    everything = {MANIFEST: json.dumps(manifest, indent=1).encode(), **files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".vaxpolicy-", dir=folder) as staging:
            for name, content in everything.items():
                (Path(staging) / name).write_bytes(content)
            for name in everything:
                os.replace(Path(staging) / name, folder / name)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot be written ({error.strerror}).") from None
    return [folder / name for name in files]
