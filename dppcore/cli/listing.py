"""`dppcore list`."""

import click

from dppcore.cli.kernel_commands import summary
from dppcore.cli.options import printable
from dppcore.core import registry


@click.command()
def listing() -> None:
    """Show the installed kernels, methods and commands, and any broken plugin."""
    for kind in ("kernel", "process", "method", "command"):
        click.echo("Other processes:" if kind == "process" else f"{kind.capitalize()}s:")
        for name in registry.plugins.names(kind):
            thing = registry.plugins.get(kind, name)
            text = thing.get_short_help_str(90) if kind == "command" else summary(thing)
            click.echo(f"  {name:<21} {text}")
    problems = registry.plugins.problems()
    if problems:
        click.echo("Problems:")
    for problem in problems:
        click.echo(f"  {printable(problem)}")
