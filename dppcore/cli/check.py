"""`dppcore check`."""

from typing import Any

import click

from dppcore.cli.kernel_commands import KernelCommands
from dppcore.cli.options import note
from dppcore.core.registry import kernel_class
from dppcore.io.window_text import SYNTAX, WindowOption


@click.command("check")
@click.option("--window", help=f"{SYNTAX}.  [default: one that holds about 8 points]")
@click.option("--method", default="auto", show_default=True, help="The method or drawer to check.")
@click.option(
    "--examples", default=3, show_default=True, help="How many sets of parameters get draws."
)
@click.option("--draws", type=int, help="Patterns for each; more find smaller faults.")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
def _check(
    name: str, parameters: dict[str, Any], window: str | None, seed: int, **settings: Any
) -> None:
    """Check that a kernel is right. Parameters that are not given are varied."""
    from dppcore.testing import CheckError, check_family

    domain = getattr(kernel_class(name), "domain", None)
    region = WindowOption(window).window(parameters.get("dim", getattr(domain, "dim", 2)), note)
    try:
        reports = check_family(name, region, fixed=parameters, rng=seed, **settings)
    except CheckError as error:
        click.echo(str(error))
        raise click.exceptions.Exit(1) from None
    click.echo(str(reports))
    passed, skipped = (
        sum(len(getattr(report, kind)) for report in reports) for kind in ("passed", "skipped")
    )
    click.echo(f"{name} is consistent: {passed} checks passed and {skipped} were skipped")


check = KernelCommands(_check, all_optional=True)
