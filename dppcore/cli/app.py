"""The entry point: finds the command, and turns errors into one line and an exit status."""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stderr, redirect_stdout, suppress
from typing import Any, NoReturn

import click

from dppcore.cli.options import note, printable
from dppcore.cli.signals import Interrupted, ending_on_signals
from dppcore.core import registry
from dppcore.errors import DPPError, InputError
from dppcore.support.progress import progress_bar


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
    """Run the `dppcore` command, and exit.

    Args:
        arguments: The words after `dppcore`. By default they come from `sys.argv`.

    Returns:
        Never, since it always raises `SystemExit`.

    Raises:
        SystemExit: With status 0 on success, 2 for bad input, 130 after Ctrl-C, and 1 for any
            other error. Another signal that ends the run gives 128 plus its number.

    Examples:
        >>> try:
        ...     main(["sample", "cue", "--n", "3", "--seed", "0", "--output", "angles.csv"])
        ... except SystemExit as end:
        ...     print(end.code, len(np.loadtxt("angles.csv", skiprows=1)))
        0 3
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # help has Greek letters, which a console may lack
        sys.stdout.reconfigure(errors="backslashreplace")
    closed = io.TextIOWrapper(_ClosedOutput(), write_through=True)
    try:
        with (
            ending_on_signals(),
            nullcontext() if sys.stdout else redirect_stdout(closed),
            nullcontext() if sys.stderr else redirect_stderr(io.StringIO()),
            progress_bar(sys.stderr.isatty(), delay=1.0, note=note),
        ):
            status = app.main(arguments, "dppcore", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except (Interrupted, click.Abort) as error:
        _fail("interrupted", getattr(error, "status", 130))
    except DPPError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _fail("out of memory; close other programs, or set DPPCORE_MEMORY_GB to what is free", 1)
    except OSError as error:
        with suppress(AttributeError, OSError):  # or flushing at the exit would fail too
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _fail(str(error), 1)
    sys.exit(status if isinstance(status, int) else 0)


class _ClosedOutput(io.BytesIO):
    """Makes writing to a closed standard output an error; click would silently drop the text."""

    def write(self, data: Any) -> int:
        if len(data):
            raise DPPError("standard output is closed; leave it open, or write to a file")
        return 0


def _fail(message: str, status: int) -> NoReturn:
    with suppress(OSError):  # after a hang-up there is no terminal
        click.echo(f"error: {printable(message)}", err=True)
    sys.exit(status)
