"""The entry point: finds the command, and turns errors into one line and an exit status."""

import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from dppcore import registry
from dppcore.cli.options import printable
from dppcore.errors import DPPError, InputError


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return registry.plugins.names("command")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        command: click.Command = registry.plugins.get("command", cmd_name)
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="dppcore", message="dppcore %(version)s")
def app() -> None:
    """Sample, check and fit determinantal point processes."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line. Exits with 2 for bad input, 130 if interrupted, and 1 otherwise."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # help has Greek letters, which a console may lack
        sys.stdout.reconfigure(errors="backslashreplace")
    # An orderly exit removes unfinished output files.
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        status = app.main(arguments, "dppcore", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort as error:
        _fail("interrupted", 143 if isinstance(error.__cause__, _Terminated) else 130)
    except DPPError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _fail("out of memory; close other programs, or set DPPCORE_MEMORY_GB to what is free", 1)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit would fail too
        _fail(str(error), 1)
    finally:
        signal.signal(signal.SIGTERM, before)
    sys.exit(status if isinstance(status, int) else 0)


class _Terminated(KeyboardInterrupt):
    """Unwinds like Ctrl-C, which libraries let through."""


def _terminate(number: int, frame: object) -> NoReturn:
    raise _Terminated


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"error: {printable(message)}", err=True)
    sys.exit(status)
