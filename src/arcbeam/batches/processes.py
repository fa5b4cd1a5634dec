"""Running jobs in a child process, so that a crash or a lack of memory costs only one scan.

`multiprocessing` is not used, because on Windows and macOS it runs the user's script again.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, Protocol, TypeVar

import psutil

from arcbeam.batches import child
from arcbeam.batches.entries import Entry
from arcbeam.errors import ArcbeamError
from arcbeam.runtime.progress import Progress, checkpoint

Value = TypeVar("Value")
POLL_SECONDS = 0.1
#: A child is replaced if it holds this many more bytes after a job than after its leanest one.
_MAX_GROWTH = 200e6
_ENDED = "ended"


class Runner(Protocol):
    """Runs a function of `jobs` somewhere else. A `checkpoint` that raises stops it."""

    #: The number of jobs that may run at once.
    slots: int
    #: Each job gets the memory limit divided by this.
    shares: int

    def run(
        self, job: Callable[..., Value], entry: Entry, progress: Progress, *arguments: Any
    ) -> Value:
        """Return what the job returns. Any failure, even a crash, is an `ArcbeamError`."""


class ChildProcess:
    """A `Runner` whose process is used again, because starting one takes seconds."""

    slots = 1
    shares = 1

    def __init__(self, low_priority: bool = False) -> None:
        self._priority = "low" if low_priority else "normal"
        self._process: subprocess.Popen[bytes] | None = None

    def run(
        self, job: Callable[..., Value], entry: Entry, progress: Progress, *arguments: Any
    ) -> Value:
        process = self._process
        if process is None or process.poll() is not None:
            process = self._start()
        try:
            self._send(process, (job, entry, arguments))
            kind, value = self._reply(progress)
            if kind == _ENDED:
                raise ArcbeamError(_cause_of_death(process.wait(), self._last_words()))
        except BaseException:
            self.close()
            raise
        if self._has_grown(process):
            self.close()
        if kind == child.FAILED:
            raise value
        return value

    def close(self) -> None:
        if self._process is None:
            return
        process = self._process
        self._process = None
        process.kill()
        process.wait()
        assert process.stdin is not None
        with suppress(OSError):
            process.stdin.close()
        self._errors.close()

    def _start(self) -> "subprocess.Popen[bytes]":
        self.close()
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (`close` closes it)
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._least_memory = float("inf")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", child.__name__, str(os.getpid()), self._priority],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        reading = (self._process.stdout, self._messages)
        threading.Thread(target=_read_messages, args=reading, daemon=True).start()
        return self._process

    def _send(self, process: "subprocess.Popen[bytes]", message: object) -> None:
        """Write on a thread, because a child that is still starting reads nothing."""
        data = pickle.dumps(message)

        def write() -> None:
            assert process.stdin is not None
            with suppress(OSError, ValueError):  # The reader notices that the child has ended.
                process.stdin.write(data)
                process.stdin.flush()

        threading.Thread(target=write, daemon=True).start()

    def _reply(self, progress: Progress) -> tuple[str, Any]:
        while True:
            checkpoint()
            try:
                kind, value = self._messages.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if kind != child.PROGRESS:
                return kind, value
            progress(*value)

    def _has_grown(self, process: "subprocess.Popen[bytes]") -> bool:
        try:
            # In a virtual environment on Windows, Python is the child of a launcher.
            started = psutil.Process(process.pid)
            used = sum(one.memory_info().rss for one in (started, *started.children()))
        except psutil.Error:
            return True
        self._least_memory = min(self._least_memory, used)
        return used > self._least_memory + _MAX_GROWTH

    def _last_words(self) -> str:
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else ""


def _read_messages(stream: IO[bytes], messages: "queue.SimpleQueue[tuple[str, Any]]") -> None:
    try:
        with stream, suppress(EOFError, OSError, pickle.UnpicklingError):
            while stream.readline() not in (child.READY, b""):
                pass
            while True:
                messages.put(pickle.load(stream))
    finally:
        messages.put((_ENDED, None))


def _cause_of_death(status: int, last_words: str) -> str:
    if -status == getattr(signal, "SIGKILL", None):
        return (
            "The process was killed, probably because the computer ran out of memory. Lower the "
            "memory limit, or close other programs."
        )
    if status < 0:
        return f"The process crashed: {signal.strsignal(-status)}."
    return f"The process crashed with exit status {status}. {last_words}".strip()
