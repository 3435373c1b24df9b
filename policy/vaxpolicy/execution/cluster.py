"""A Dask cluster, whose workers must compute as this process does and may all go away."""

import logging
import time
import traceback
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from functools import cache
from typing import Any

from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.numerics.interrupts import stop_if_interrupted
from vaxpolicy.version import LIBRARIES, __version__

WAIT_FOR_FIRST, WAIT_FOR_RETURN = 60.0, 30.0
"""Seconds for which a cluster may be without workers: at the start, and later."""


def _version_reader() -> Callable[[], dict[str, str]]:
    """A nested function travels whole, so it also runs on a worker with another vaxpolicy, or none."""

    def versions() -> dict[str, str]:
        from importlib import import_module, metadata

        found = {}
        for name in ("vaxpolicy", *LIBRARIES):
            try:
                found[name] = import_module(name).__version__ if name == "vaxpolicy" else metadata.version(name)
            except ImportError:
                found[name] = "missing"
        return found

    return versions


@cache
def _own_versions() -> dict[str, str]:
    return _version_reader()() | {"vaxpolicy": __version__}


def _was_lost_in_passing(error: BaseException | None) -> bool:
    """If a worker leaves just as its result is fetched, Dask's executor tries to unpack that result as an error."""
    frames = traceback.extract_tb(error.__traceback__) if isinstance(error, ValueError) else None
    return bool(frames and frames[-1].filename.endswith("cfexecutor.py"))


class Cluster:
    def __init__(self, address: str, if_stopped: str) -> None:
        """`if_stopped` says what becomes of finished work."""
        try:
            from distributed import Client, KilledWorker
        except ImportError:
            raise InputError('--scheduler: this needs Dask. Install the extra: pip install ".[dask]"') from None
        try:
            self.client = Client(address, timeout=5, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error}).") from None
        self.address, self.if_stopped = address, if_stopped
        self.lost = KilledWorker, CancelledError
        self.executor = self.client.get_executor(pure=False)
        self.empty_since: float | None = None

    def require_workers(self) -> None:
        if not self.client.nthreads():
            self._report("has no workers yet", WAIT_FOR_FIRST)
            try:
                self.client.wait_for_workers(1, timeout=WAIT_FOR_FIRST)
            except TimeoutError:
                raise InputError(f"--scheduler: the cluster at {self.address} has no workers.") from None
        for versions in self.client.run(_version_reader(), on_error="ignore").values():
            self._require_same(versions)

    def submit(self, work: Callable[..., Any], *task: Any) -> Future[Any]:
        """A worker may join at any time, so each result comes with the versions that made it."""
        versions, wanted = _version_reader(), _own_versions()

        def stamped(*task: Any) -> tuple[dict[str, str], Any]:
            found = versions()
            return found, work(*task) if found == wanted else None

        future: Future[Any] = self.executor.submit(stamped, *task)
        return future

    def result(self, future: Future[Any]) -> Any:
        if _was_lost_in_passing(future.exception()):
            self.while_waiting()
            while self.empty_since is not None:
                time.sleep(0.1)
                stop_if_interrupted()
                self.while_waiting()
            raise CancelledError
        versions, value = future.result()
        self._require_same(versions)
        return value

    def while_waiting(self) -> None:
        try:
            has_workers = bool(self.client.nthreads())
        except (OSError, RuntimeError):  # The scheduler has gone too.
            has_workers = False
        if has_workers:
            self.empty_since = None
        elif self.empty_since is None:
            self.empty_since = time.monotonic()
            self._report("has no worker left", WAIT_FOR_RETURN)
        elif time.monotonic() - self.empty_since > WAIT_FOR_RETURN:
            raise NoAnswerError(f"The cluster at {self.address} has no worker left, and none came.{self.if_stopped}")

    def _report(self, state: str, seconds: float) -> None:
        logging.getLogger("vaxpolicy").warning(
            "vaxpolicy: the cluster at %s %s. Waiting up to %g s for one.", self.address, state, seconds
        )

    def _require_same(self, versions: dict[str, str]) -> None:
        for name, own in _own_versions().items():
            if versions[name] != own:
                raise InputError(
                    f"--scheduler: {name} is {versions[name]} on a worker of {self.address} and {own} here, so its "
                    "numbers could differ. Install the same version on every worker."
                )
