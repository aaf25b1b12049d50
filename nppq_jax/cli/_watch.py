"""A thread beside each command, which shows its progress and makes sure that Ctrl-C ends it.

Python handles a signal between its own instructions, so not while XLA compiles or computes. The
signal's number is written to a socket at once, and this thread waits on that.
"""

import os
import select
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .. import _files, _progress
from . import _console

_QUIET = 2.5  # seconds without a word, before a line of progress
_GRACE = 0.7  # seconds for the command to stop by itself


@contextmanager
def watched() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return
    listening, ringing = socket.socketpair()
    ringing.setblocking(False)
    before = signal.set_wakeup_fd(ringing.fileno())
    watcher = threading.Thread(target=_watch, args=[listening], name="watch", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        ringing.close()
        watcher.join()


def _watch(listening: socket.socket) -> None:
    began = time.monotonic()
    with listening:
        while True:
            if select.select([listening], [], [], 0.25)[0]:
                if not (signals := listening.recv(64)):
                    return
                if signal.SIGINT in signals:
                    _stop(listening)
            # A long job speaks ever less often, so that its log stays short.
            elif _console.quiet_for(since=began) > max(_QUIET, (time.monotonic() - began) / 10):
                _console.progress(f"{_progress.status()} ({time.monotonic() - began:,.0f} s)")


def _stop(listening: socket.socket) -> None:
    """End the process, which would otherwise wait for each of its threads."""
    select.select([listening], [], [], _GRACE)
    _files.discard_drafts()
    os._exit(128 + signal.SIGINT)
