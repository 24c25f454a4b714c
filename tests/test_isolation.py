"""Calls in a child process: each way of ending, and what is left behind."""

import os
import subprocess
import sys
import threading
import time
import warnings

import psutil
import pytest

from oed._isolation import CannotIsolate, call_in_child


def test_a_closure_returns_with_its_messages_output_warnings_and_memory(capsys):
    class Own:
        size = 200_000_000

    def work(send):
        send(len(b"x" * Own.size))
        print("from Python")
        os.write(1, b"from C")
        warnings.warn("mind", FutureWarning, stacklevel=1)
        return Own()

    messages = []
    with pytest.warns(FutureWarning, match="mind"):
        ending = call_in_child(work, on_message=messages.append)
    assert (ending.status, type(ending.value), messages) == ("returned", Own, [Own.size])
    assert Own.size < ending.peak_memory < 2 * Own.size
    assert capsys.readouterr() == ("from Python\n", "from C")


def test_an_error_that_cannot_be_unpickled_keeps_its_words():
    class OwnError(Exception):
        def __init__(self, a, b):
            super().__init__(f"{a} and {b}")

    def work(send):
        raise OwnError(1, 2)

    ending = call_in_child(work)
    assert (ending.status, ending.reason) == ("raised", "OwnError: 1 and 2")
    assert "in work" in ending.error.__notes__[0]


def test_the_time_limit_ends_code_that_holds_the_interpreter():
    pids = []
    ending = call_in_child(
        lambda send: (send(os.getpid()), sum(range(10**15))), time_limit=0.2, on_message=pids.append
    )
    assert ending.status == "timed out"
    assert not psutil.pid_exists(pids[0])


def test_a_deadline_holds_during_the_start_up():
    before = psutil.Process().children()
    ending = call_in_child(lambda send: 1, deadline=time.perf_counter())
    assert ending.status == "timed out"
    assert psutil.Process().children() == before


def test_what_cannot_be_sent_is_refused():
    lock = threading.Lock()
    with pytest.raises(CannotIsolate, match=r"cannot be sent.*lock"):
        call_in_child(lambda send: lock.locked())


def test_a_script_without_a_main_guard_leaves_no_orphan_when_it_is_killed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os\n"
        "from oed._isolation import call_in_child\n"
        "def work(send):\n"
        "    send(os.getpid())\n"
        "    sum(range(10**15))\n"
        "call_in_child(work, on_message=lambda pid: print(pid, flush=True))\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    for _ in range(3000):  # run through only by an orphan
        try:
            if child.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.01)
    child.kill()
    pytest.fail("the child outlived its parent")
