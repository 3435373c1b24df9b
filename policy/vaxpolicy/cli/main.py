"""Runs one verb and prints its result."""

import gc
import inspect
import io
import os
import signal
import sys
import traceback
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from vaxpolicy.api.describing import VERBS
from vaxpolicy.cli import stopping
from vaxpolicy.cli.arguments import parser
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.execution import progress
from vaxpolicy.numerics.interrupts import answered, interruptible
from vaxpolicy.report.files import WORKBOOK, as_json


def command() -> int:
    """The whole process. Collecting garbage among the libraries' own objects would take a fifth of a short run."""
    gc.set_threshold(200_000)
    stopping.watch_for_interrupt()
    status = main()
    stopping.announced.set()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # There is nothing left to stop.
    if "loky" not in sys.modules:  # Its locks must still be collected.
        gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    out = None
    answered.clear()
    try:
        with interruptible():
            options = vars(parser().parse_args(arguments))
            out = options.pop("out")
            _prepare_process()
            _run(options.pop("verb"), options.pop("json"), out, options)
    except (InputError, NoAnswerError) as error:
        print(f"vaxpolicy: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("vaxpolicy: this machine ran out of memory.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        resumable = out is not None and any(Path(out).glob(".vaxpolicy-progress/*/*.npz"))
        kept = " Finished work is kept: run the same command to resume." if resumable else ""
        print(f"vaxpolicy: stopped.{kept}", file=sys.stderr)
        stopping.announced.set()
        return stopping.INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        _report_fault(error)
        return 1
    return stopping.INTERRUPTED if answered.is_set() else 0


def _prepare_process() -> None:
    # The matrices are small, so BLAS threads only get in each other's way; --jobs uses the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.stderr.isatty():
        progress.display.set(_progress_bar)


def _report_fault(error: Exception) -> None:
    if os.environ.get("VAXPOLICY_TRACEBACK", "0") not in ("", "0"):
        traceback.print_exception(error)
        return
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
    print(f"vaxpolicy: internal error ({cause}). Set VAXPOLICY_TRACEBACK=1 to see where.", file=sys.stderr)


def _run(verb: str, as_data: bool, out: str | None, options: dict[str, Any]) -> None:
    if options.get("set"):
        options["set"] = dict(options["set"])
    if conditions := options.get("where"):
        options["where"] = {}
        for column, value in conditions:
            options["where"].setdefault(column, []).append(value)
    if out is not None:
        from vaxpolicy.report.folder import require_room

        require_room(Path(out), ("report.html", "result.json", WORKBOOK))
    function = VERBS[verb].function
    if options["jobs"] is not None and options["jobs"] < 1:
        raise InputError("--jobs: this must be at least 1.")
    # Every verb takes --jobs and --out, but only those with long work have a use for them here.
    accepted = inspect.signature(function).parameters
    result = function(**{name: value for name, value in (options | {"checkpoint": out}).items() if name in accepted})
    if as_data:
        for warning in result.warnings:
            print(f"vaxpolicy: warning: {warning}", file=sys.stderr)
    text = result.text.rstrip() if verb == "new" and not options["file"] else str(result)
    try:
        written = result.write(out) if out is not None else []
    finally:
        # The answer is shown even if it cannot be saved.
        print(as_json(result.to_dict()) if as_data else text, flush=True)
    if written:
        print(f"\nWrote {len(written)} files to {out}; start with report.html.", file=sys.stderr)


def _progress_bar(items: Iterable[Any], total: int, label: str) -> Iterable[Any]:
    from tqdm import tqdm

    bar: Iterable[Any] = tqdm(items, label, total, leave=False, delay=0.5, unit="")
    return bar
