"""Work that is done in a forked process gives what it would give here: its result, its messages and its errors."""

import subprocess
import sys

import numpy as np
import pytest
from lines import SETTINGS

from jaxcrs import Run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
START = """
import logging, os, signal, sys, time, warnings
from jaxcrs.runs import forking
logging.basicConfig(level="INFO", format="%(message)s")
log, here = logging.getLogger("jaxcrs"), os.getpid()
"""


def script(text):
    return subprocess.run([sys.executable, "-c", START + text], capture_output=True, text=True, timeout=240)


@pytest.mark.parametrize(
    ("trouble", "done_here"),
    [
        ("pass", False),
        ("raise MemoryError", True),
        ("os.kill(os.getpid(), signal.SIGKILL)", True),
        ("warnings.warn('odd')", True),
        ("return bytes(1 << 20), lambda: 'cannot be pickled'", True),
    ],
)
def test_the_result_and_the_messages_come_once_whatever_befalls_the_other_process(trouble, done_here):
    done = script(f"""
def work():
    log.warning("%d traces", 3)
    if os.getpid() != here:
        {trouble}
    return os.getpid() == here, bytes(1 << 20)
print(forking.forked(work, lambda: print("meanwhile"))[0])
""")
    assert (done.stdout, done.stderr) == (f"meanwhile\n{done_here}\n", "3 traces\n")


def test_an_error_is_raised_here():
    assert script("forking.forked(lambda: int('x'), int)").stderr.count("ValueError") == 1


def test_an_interrupt_ends_the_other_process():
    done = script("""
try:
    forking.forked(lambda: time.sleep(600), lambda: signal.raise_signal(signal.SIGINT))
except KeyboardInterrupt:
    os.wait()
""")
    assert "ChildProcessError" in done.stderr


def test_a_process_with_jax_or_threads_does_not_fork():
    done = script("""
import threading
forking.usable_cores = lambda: 2
print(forking.can_fork())
(waiting := threading.Timer(600, int)).start()
print(forking.can_fork())
waiting.cancel(), waiting.join()
import jax
print(forking.can_fork())
""")
    assert done.stdout.split() == ["True", "False", "False"]


@pytest.mark.slow
def test_a_stack_that_is_inspected_in_another_process_is_the_same(run, line, tmp_path):
    done = script(f"""
from jaxcrs import commands
from jaxcrs.inspection import inspecting as inspection
forking.usable_cores, inspect = lambda: 2, inspection.inspect
inspection.inspect = lambda *given: inspect(*given) if os.getpid() != here else sys.exit("It was inspected here.")
commands.stack({str(line)!r}, {str(tmp_path / "run")!r}, **{SETTINGS})
""")
    assert done.returncode == 0, done.stderr
    other = Run(tmp_path / "run")
    assert other.notes == run.notes
    np.testing.assert_array_equal(other.section(), run.section())
