"""Reads a result.json back."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vaxpolicy.definition.objects import DICTIONARY, saved_result
from vaxpolicy.definition.section import Section, check_format
from vaxpolicy.errors import InputError
from vaxpolicy.tables.text import MemoryFile, Source, decode, read_bytes


def read_result(file: str | Source | Mapping[str, Any]) -> dict[str, Any]:
    path = saved_result(file, DICTIONARY) if isinstance(file, Mapping) else file
    path = path if isinstance(path, MemoryFile) else Path(path)
    text = decode(read_bytes(path, 2**29), str(path))
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}.") from None
    if not isinstance(saved, dict) or "verb" not in saved:
        raise InputError(f"{path}: this is not a result that vaxpolicy saved.")
    check_format(Section(saved, str(path)))
    for key in ("summary", "read", "warnings"):
        if not isinstance(texts := saved.get(key, []), list) or not all(isinstance(text, str) for text in texts):
            raise InputError(f"{path}: {key}: expected a list of sentences.")
    return saved
