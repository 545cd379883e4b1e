"""`dppcore list`, and a subcommand for each kernel, with options made from its parameters."""

import inspect
import json
import os
import re
from collections.abc import Callable
from typing import Any

import click

from dppcore.cli.options import pop_reading_options, printable, read_input, reading_options
from dppcore.core import registry
from dppcore.core.parameters import ParameterInfo, parameters_of
from dppcore.errors import InputError
from dppcore.io.records import require_shallow
from dppcore.support.validate import describe_bounds

_PREFIX = "kernel_"
_SECTION = re.compile(r"\n\n(?:Args|Attributes|Raises|Examples):")
# Other commands of LaTeX keep their names, as \exp and \pi do.
_SIGNS = {"sum": "Σ", "prod": "Π", "int": "∫", "sqrt": "√", "cdot": "·", "le": "≤", "quad": ""}


class KernelCommands(click.Group):
    """Runs `template` as `NAME [options]`. Its callback also gets `name` and `parameters`."""

    def __init__(
        self, template: click.Command, *, all_optional: bool = False, kernels_only: bool = True
    ) -> None:
        super().__init__(template.name, help=template.help, subcommand_metavar="NAME [OPTIONS]")
        self._template = template
        self._all_optional, self._kernels_only = all_optional, kernels_only

    def list_commands(self, ctx: click.Context) -> list[str]:
        others = [] if self._kernels_only else registry.plugins.names("process")
        return sorted(registry.kernel_names() + others)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        family = (registry.kernel_class if self._kernels_only else registry.process_class)(cmd_name)
        declared = parameters_of(family)
        takes_files = any(parameter.kind is object for parameter in declared.values())
        action: Callable[..., Any] = self._template.callback or print

        def run(**options: Any) -> Any:
            reading = pop_reading_options(options) if takes_files else {}
            given = {name: options.pop(_PREFIX + name) for name in declared}
            parameters = {
                name: _array(declared[name], value, reading, options)
                if declared[name].kind is object
                else value
                for name, value in given.items()
                if value is not None
            }
            return action(name=cmd_name, parameters=parameters, **options)

        shared = [*self._template.params]
        if takes_files:
            reading_options(holder := click.Command("reading"))
            shared += reversed(holder.params)
        taken = {"--help", *(flag for option in shared for flag in option.opts)}
        own = [_option(parameter, taken, self._all_optional) for parameter in declared.values()]
        return click.Command(
            cmd_name, params=[*own, *shared], callback=run, help=summary(family, whole=True)
        )


def summary(thing: object, *, whole: bool = False) -> str:
    """A docstring's first line, or all of it up to its first section, with plainer formulas."""
    text = _SECTION.split(inspect.cleandoc(thing.__doc__ or ""))[0]
    text = re.sub(r"\$\$?(.+?)\$\$?", lambda found: _plain(found[1]), text, flags=re.DOTALL)
    return text if whole else text.partition("\n")[0]


def _plain(formula: str) -> str:
    formula = re.sub(r"\\(?:bar|overline)\{(.*?)\}", r"conj(\1)", formula)
    return re.sub(r"\\([A-Za-z]+)", lambda found: _SIGNS.get(found[1], found[1]), formula)


def _option(parameter: ParameterInfo, taken: set[str], optional: bool) -> click.Option:
    """The option of a kernel's parameter. It starts with --kernel- if its name is taken."""
    flag = "--" + parameter.name.replace("_", "-")
    if flag in taken:
        flag = "--kernel" + flag[1:]
    rules = parameter.rules
    facts = [describe_bounds(rules.above, rules.at_least, rules.below, rules.at_most)]
    if not parameter.required and (default := parameter.default) is not None:
        shown = f"{default:.6g}" if isinstance(default, float) else default
        facts.append(f"default: {shown}")
    details = "; ".join(filter(None, facts))
    return click.Option(
        [flag, _PREFIX + parameter.name],
        type=str if parameter.kind is object else parameter.kind,
        metavar="FILE|LIST" if parameter.kind is object else None,
        required=parameter.required and not optional,
        help=f"{rules.help}  [{details}]" if details else rules.help,
    )


def _array(
    parameter: ParameterInfo, text: str, reading: dict[str, Any], options: dict[str, Any]
) -> Any:
    """A table's numbers, or a list written out as in `[[0, 1], [2, 3]]` or `0,1`."""
    if not os.path.exists(text):  # noqa: PTH110  (pathlib raises on too long a name)
        require_shallow(text)
        for candidate in (text, f"[{text}]"):
            try:
                return json.loads(candidate)
            except ValueError:
                continue
        if "/" not in text or text.lstrip().startswith("["):  # or else the reader reports the path
            raise InputError(
                f"{parameter.name} must be a file or a list such as [[1, 0], [0, 1]], got {text!r}"
            )
    table = read_input(text, reading, options)
    if parameter.rules.from_table is not None:
        return parameter.rules.from_table(table)
    values = table.matrix(allow_complex=True)
    # Single precision tells a kernel how much of its matrix is rounding.
    is_single = getattr(table.cells, "dtype", None) in ("float32", "complex64")
    return table.cells if is_single else values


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
