"""The core's own commands, registered through the same hook as anyone's."""

from collections.abc import Mapping

import click

from dppcore.core.hookspecs import hookimpl


@hookimpl
def dpp_commands() -> Mapping[str, click.Command]:
    from dppcore.cli.check import check
    from dppcore.cli.fit import fit
    from dppcore.cli.kernel_commands import listing
    from dppcore.cli.sample import sample

    return {"check": check, "fit": fit, "list": listing, "sample": sample}
