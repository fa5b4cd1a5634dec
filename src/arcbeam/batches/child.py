"""The child process of a batch. It runs one job after another, until its parent is gone.

Both sides exchange pickles over its standard input and output.
"""

import faulthandler
import gc
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import psutil

#: This line comes before the first message. Python's start-up may print others before it.
READY = b"arcbeam child process\n"
PROGRESS = "progress"
RETURNED = "returned"
FAILED = "failed"
_PARENT_SECONDS = 0.2
_PROGRESS_SECONDS = 0.1
_NICENESS = 5


def main(parent_id: int, low_priority: bool) -> None:
    faulthandler.enable()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C reaches both, and the parent decides.
    if low_priority:
        with suppress(psutil.Error):
            psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", _NICENESS))
    threading.Thread(target=_exit_with, args=(parent_id,), daemon=True).start()

    # Whatever a library prints must not get between the messages.
    messages = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    messages.write(b"\n" + READY)
    messages.flush()
    with suppress(EOFError):
        while True:
            _run(messages, *pickle.load(sys.stdin.buffer))


def _exit_with(parent_id: int) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_PARENT_SECONDS)
    os._exit(1)


def _run(messages: IO[bytes], job: Callable[..., Any], entry: Any, arguments: Any) -> None:
    # These take seconds to import, and the parent must be watched meanwhile.
    from arcbeam.runtime.memory import limited_to, pixel_cache

    lock = threading.Lock()
    last_stage = ""
    last_time = 0.0

    def send(*message: Any) -> None:
        data = pickle.dumps(message)
        with lock:
            messages.write(data)
            messages.flush()

    def progress(stage: str, done: float) -> None:
        nonlocal last_stage, last_time
        if stage != last_stage or time.monotonic() > last_time + _PROGRESS_SECONDS:
            last_stage = stage
            last_time = time.monotonic()
            send(PROGRESS, (stage, float(done)))

    try:
        with limited_to(entry.options.memory):
            reply = (RETURNED, job(entry, progress, *arguments))
    except Exception as error:
        reply = (FAILED, error_to_send(error))
    pixel_cache.clear()
    gc.collect()
    send(*reply)


def error_to_send(error: Exception) -> Exception:
    """Return an error that explains `error`, and that can be pickled whatever that holds."""
    from arcbeam.errors import ArcbeamError, MemoryLimitError

    if isinstance(error, MemoryLimitError):
        return MemoryLimitError(error.text)
    if isinstance(error, ArcbeamError):
        return ArcbeamError(error.text)
    if isinstance(error, MemoryError):
        return ArcbeamError("The computer ran out of memory. Lower the memory limit.")
    if isinstance(error, OSError):
        return ArcbeamError(str(error))
    return ArcbeamError(f"An unexpected error stopped this scan: {type(error).__name__}: {error}")


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "low")
