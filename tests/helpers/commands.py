"""Running the command line, in this process or in a new one."""

import csv
import io
import os
import shlex
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from dppcore.cli import main

COMMAND = [sys.executable, "-m", "dppcore"]


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.reader(io.StringIO(self.out, newline="")))


def run(*arguments):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return Result(status, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def typed(line):
    return run(*shlex.split(line))


def succeed(line):
    result = typed(line)
    assert result.status == 0, result.err
    return result


def run_apart(*arguments, path=None):
    environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, env=environment)
    return Result(done.returncode, done.stdout, done.stderr)


def assert_refused(result, text):
    assert result.status == 2
    last = result.err.splitlines()[-1]
    assert last.startswith("error: ")
    assert text in last
    assert "Traceback" not in result.err
