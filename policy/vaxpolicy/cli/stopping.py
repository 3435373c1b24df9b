"""Ends the command soon after Ctrl-C, even inside compiled code that never looks for it."""

import os
import signal
import socket
import threading
import time

from vaxpolicy.numerics.interrupts import answered

INTERRUPTED = 130
GRACE = 1.2
"""Seconds left for an orderly stop. Files are written whole or not at all, so an abrupt one loses nothing."""
announced = threading.Event()


def watch_for_interrupt() -> None:
    """Python's handlers wait for the main thread, but its wake-up socket is written at once."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()


def _watch(reader: socket.socket) -> None:
    while signal.SIGINT not in reader.recv(64):
        pass
    time.sleep(GRACE)
    if answered.is_set():  # The best answer so far is being written.
        announced.wait()
    try:
        if not announced.is_set():
            os.write(2, b"vaxpolicy: stopped.\n")
    finally:
        os._exit(INTERRUPTED)
