"""Run Python code in a child process."""

import subprocess
import sys
import textwrap

from tests.support.datasets import CHECKOUT


def start_python(code):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, cwd=CHECKOUT, stdout=pipe, stderr=pipe, text=True)


def finish(child, timeout=120):
    """Wait for the child to succeed, and return what it printed."""
    with child:
        try:
            printed, errors = child.communicate(timeout=timeout)
        finally:
            child.kill()
    assert child.returncode == 0, errors
    return printed


def run_python(code):
    return finish(start_python(code))
