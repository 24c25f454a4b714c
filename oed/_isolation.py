"""Calling a function in a child process, which a deadline can end and whose crash harms nobody.

The child is a fresh interpreter. A forked one would inherit the locks of BLAS and Clarabel without
their threads, and one from `multiprocessing` would run the user's script again. cloudpickle sends
along what a script or a notebook defines. All else is imported anew, so the child sees no change
that was made to a module, such as `register_backend`. Starting it costs one `import oed`.
"""

import io
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Generic, Literal, TypeAlias, TypeVar

from ._errors import SolverError, warn
from ._portable import dumps_with_code

Value = TypeVar("Value")
Send: TypeAlias = Callable[[object], None]
_Reply: TypeAlias = tuple[str, bytes]  # its kind, and a pickle

_POLL = 0.05  # seconds between looks at the child's memory
_LAST_WORDS = 300  # characters of a crashed child's error output that are quoted
_GREETING = b"oed replies\n"  # whatever precedes it was printed by the interpreter's start-up
_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"
# The guard's input ends when the parent does, even by SIGKILL. It is a process of its own because
# a thread of the child would have to wait for a solver that holds the interpreter's lock.
_GUARD = "import os, sys; sys.stdin.buffer.read(); os.kill(int(sys.argv[1]), 9)"

_is_child = False


class CannotIsolate(SolverError):
    """No child could be started, or it could not be given the function, which has not run."""


@dataclass(frozen=True)
class Ending(Generic[Value]):
    """How a call in a child process ended.

    Attributes:
        value: What the function returned.
        error: What it raised, with the child's traceback as a note.
        reason: One line on what went wrong, or "" if the function returned.
        peak_memory: The most bytes that the child had resident, with the interpreter's own. After
            a crash it may miss the last 50 ms.
    """

    status: Literal["returned", "raised", "timed out", "crashed"]
    value: Value | None = None
    error: BaseException | None = None
    reason: str = ""
    peak_memory: int = 0


@dataclass(frozen=True)
class NewLimit:
    """A message from the function: its time limit is now so many seconds from here on."""

    seconds: float


def is_child() -> bool:
    """Whether this process runs a function for `call_in_child`."""
    return _is_child


def call_in_child(
    function: Callable[[Send], Value],
    *,
    time_limit: float | None = None,
    deadline: float = math.inf,
    on_message: Callable[..., object] | None = None,
) -> Ending[Value]:
    """Call `function(send)` in a new process, and wait for it. The process never outlives this.

    What the function prints, and its warnings, appear in this process.

    Args:
        time_limit: The seconds after which the child is killed, from when the function begins.
        deadline: The `time.perf_counter()` at which it is killed, even during its start-up.
        on_message: Is called in this thread with each object that the function gives to `send`.
            Its exceptions, like Ctrl-C, kill the child and pass on.

    Raises:
        CannotIsolate: If the function cannot be pickled here or loaded there, or no child starts.
    """
    try:
        job = dumps_with_code(function)
    except Exception as error:  # a user's object may raise anything
        raise _unsent(_describe(error)) from error
    with ExitStack() as stack:
        try:
            log = stack.enter_context(tempfile.TemporaryFile())
            child = stack.enter_context(_guarded_child(log))
        except OSError as error:
            raise CannotIsolate(f"No child process could be started ({error}).") from error
        call = _Call[Value](child, time_limit, deadline, on_message)
        ending = call.follow(job)
        log.seek(0)
        errors = log.read().decode(errors="replace")
    if ending.status != "crashed":
        print(errors, end="", file=sys.stderr)
        return ending
    ending = _crash(child.returncode, errors, ending)
    if not call.has_begun:
        raise CannotIsolate(f"No child process could be started: {ending.reason}.")
    return ending


class _Call(Generic[Value]):
    """The parent's side of one call."""

    def __init__(
        self,
        child: "subprocess.Popen[bytes]",
        time_limit: float | None,
        deadline: float,
        on_message: Callable[..., object] | None,
    ) -> None:
        self._child, self._deadline, self._on_message = child, deadline, on_message
        self._time_limit = math.inf if time_limit is None else time_limit
        self._latest = deadline
        self.has_begun = False

    def follow(self, job: bytes) -> Ending[Value]:
        replies: queue.SimpleQueue[_Reply] = queue.SimpleQueue()
        # Pipes have no portable timeout, so a thread waits on them.
        threading.Thread(target=_converse, args=(self._child, job, replies), daemon=True).start()
        ending, peak = None, 0
        while ending is None:
            peak = max(peak, _peak_memory(self._child.pid))
            left = self._deadline - time.perf_counter()
            if left <= 0:
                _kill(self._child)  # what it has sent by now still counts
            with suppress(queue.Empty):
                ending = self._take(*replies.get(timeout=min(left, _POLL) if left > 0 else _POLL))
            is_silent = replies.empty() if ending is None else ending.status == "crashed"
            if left <= 0 and is_silent:
                ending = Ending("timed out", reason="the process was killed at its time limit")
        return replace(ending, peak_memory=max(peak, ending.peak_memory))

    def _take(self, kind: str, data: bytes) -> Ending[Value] | None:
        if kind == "closed":
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(1)  # for its own exit code
            return Ending("crashed")
        content = pickle.loads(data)
        if kind == "unloaded":
            raise _unsent(content)
        if kind == "began":
            self.has_begun = True
            self._deadline = min(self._deadline, time.perf_counter() + self._time_limit)
        elif kind == "printed":
            print(content, end="")
        elif kind == "warned":
            warn(*content)
        elif isinstance(content, NewLimit):
            self._deadline = min(self._latest, time.perf_counter() + content.seconds)
        elif kind == "message" and self._on_message is not None:
            self._on_message(content)
        return content if kind == "ended" else None


@contextmanager
def _guarded_child(log: IO[bytes]) -> Iterator["subprocess.Popen[bytes]"]:
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("this program has no Python interpreter to run")
    paths = [path for path in sys.path if isinstance(path, str)]
    with ExitStack() as stack:
        child = _python(["-c", _CHILD, *paths], subprocess.PIPE, log)
        stack.callback(child.wait)
        stack.callback(_kill, child)
        target = child.pid if sys.platform == "win32" else -child.pid
        guard = _python(["-I", "-S", "-c", _GUARD, str(target)], *[subprocess.DEVNULL] * 2)
        stack.enter_context(guard)
        stack.callback(guard.kill)
        stack.callback(_kill, child)  # first of all, in case of a second Ctrl-C
        yield child


def _python(arguments: list[str], out: int, errors: int | IO[bytes]) -> "subprocess.Popen[bytes]":
    """An interpreter in a process group of its own, so that Ctrl-C reaches only the parent."""
    return subprocess.Popen(
        [sys.executable, *arguments],
        stdin=subprocess.PIPE,
        stdout=out,
        stderr=errors,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _kill(child: "subprocess.Popen[bytes]") -> None:
    """Kill the child, and on Unix any processes that it has started."""
    if sys.platform == "win32":
        child.kill()
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)


def _converse(
    child: "subprocess.Popen[bytes]", job: bytes, replies: "queue.SimpleQueue[_Reply]"
) -> None:
    assert child.stdin is not None
    assert child.stdout is not None
    try:
        with child.stdout, suppress(OSError, EOFError, pickle.UnpicklingError):
            with child.stdin:
                any(line.endswith(_GREETING) for line in child.stdout)
                pickle.dump(job, child.stdin)
            while True:
                replies.put(pickle.load(child.stdout))
    finally:
        replies.put(("closed", b""))


def _crash(code: int, errors: str, ending: Ending[Value]) -> Ending[Value]:
    name = {-number.value: number.name for number in signal.Signals}.get(code)
    reason = f"the process died of {name}" if name else f"the process ended with exit code {code}"
    if last_words := " ".join(errors.split())[-_LAST_WORDS:]:
        reason += f" ({last_words})"
    return replace(ending, reason=reason)


def _peak_memory(pid: int) -> int:
    """On Linux, `getrusage` would count what the parent held when it started the child."""
    import psutil

    with suppress(OSError, IndexError, psutil.Error):  # the process has ended
        if sys.platform == "linux":
            status = Path(f"/proc/{pid}/status").read_bytes()
            return 1024 * int(status.partition(b"VmHWM:")[2].split()[0])
        if sys.platform == "darwin" and pid == os.getpid():
            import resource

            return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        memory = psutil.Process(pid).memory_info()
        return int(getattr(memory, "peak_wset", memory.rss))
    return 0


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _unsent(why: str) -> CannotIsolate:
    return CannotIsolate(
        f"The work cannot be sent to a child process ({why}). Keep open files, locks and handles "
        "out of your objects, and define their classes in the script or in an importable module."
    )


class _ParentPipe(io.TextIOBase):
    """The child's end of the pipe to its parent. It also stands in for `sys.stdout`."""

    def __init__(self) -> None:
        self._pipe, self._lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
        os.dup2(2, 1)  # compiled code must not print among the replies
        self._pipe.write(_GREETING)
        self._pipe.flush()

    def send(self, kind: str, content: object) -> None:
        reply = kind, dumps_with_code(content)
        with self._lock:
            pickle.dump(reply, self._pipe)
            self._pipe.flush()

    def end(self, ending: Ending[object]) -> None:
        sys.stderr.flush()
        self.send("ended", replace(ending, peak_memory=_peak_memory(os.getpid())))

    def write(self, text: str) -> int:
        self.send("printed", text)
        return len(text)

    def fileno(self) -> int:
        return 1

    def show_warning(self, message: Warning | str, category: type[Warning], *_: object) -> None:
        self.send("warned", (str(message), category))


def _serve() -> None:
    """The child's whole life."""
    global _is_child
    _is_child = True
    sys.stdout = replies = _ParentPipe()
    warnings.showwarning = replies.show_warning  # type: ignore[assignment]
    try:
        function = pickle.loads(pickle.load(sys.stdin.buffer))
    except Exception as error:
        replies.send("unloaded", _describe(error))
        return
    replies.send("began", None)
    try:
        value = function(lambda message: replies.send("message", message))
        replies.end(Ending("returned", value))
    except BaseException as error:
        replies.end(Ending("raised", error=_sendable(error), reason=_describe(error)))


def _sendable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, or a stand-in if it does not survive pickling."""
    note = "In the child process:\n" + "".join(traceback.format_exception(error))
    try:
        pickle.loads(dumps_with_code(error))
    except Exception:
        error = SolverError(_describe(error))
    error.add_note(note)
    return error
