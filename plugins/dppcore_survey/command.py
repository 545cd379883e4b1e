"""`dppcore survey`."""

import click
import numpy as np

import dppcore as dpp
from dppcore.cli import note, output_option, seed_option, table_argument
from dppcore.io import Table, write_rows
from dppcore.toolkit import Array
from dppcore_survey.designs import design


@click.command("survey")
@click.option("-n", "--sample-size", "n", type=int, required=True, help="How many units to draw.")
@click.option("--size-column", metavar="NAME", help="Sizes.  [default: equal probabilities]")
@click.option("--strata-column", metavar="NAME", help="Labels of strata, sampled independently.")
@click.option(
    "--order-column", multiple=True, metavar="A,B,...", help="What to spread the sample over."
)
@seed_option
@output_option
@table_argument
def survey_command(
    table: Table,
    n: int,
    size_column: str | None,
    strata_column: str | None,
    order_column: tuple[str, ...],
    seed: int | None,
    output: str | None,
) -> None:
    """Draw a survey sample from a frame, and write its rows with probabilities and weights."""
    if not len(table):
        raise dpp.InputError(f"{table.source} has no rows below its header")
    sizes = np.ones(len(table))
    if size_column is not None:
        sizes = table.numbers(size_column)
        if sizes.min() < 0:
            raise table.error(int((sizes < 0).argmax()), size_column, "a size must be at least 0")
    strata = None if strata_column is None else table.labels(strata_column)
    if strata_column is not None and (doubt := table.doubt_about_labels(strata_column)):
        note(doubt)
    names = [name for text in order_column for name in table.split_names(text)]
    order = np.column_stack([_order_of(table, name) for name in names]) if names else None
    plan = design(sizes, n, strata=strata, order_by=order)
    if len(certain := plan.certain):
        shown = ", ".join(f"{table.row(i)[0]} (line {table.lines[i]})" for i in certain[:10])
        note(
            f"taken with certainty, and the others rescaled: {shown}"
            + f", ... ({len(certain)} in all)" * (len(certain) > 10)
        )
    if empty := int(np.count_nonzero(sizes == 0)):
        note(f"{empty} units have size 0 and are never drawn")
    probabilities = plan.inclusion_probabilities.tolist()
    rows = (
        [*table.row(i), probabilities[i], 1 / probabilities[i]] for i in dpp.sample(plan, rng=seed)
    )
    added = [table.fresh_name(name) for name in ("inclusion_probability", "weight")]
    if added != ["inclusion_probability", "weight"]:
        note(f"the frame has such columns already, so the new ones are {' and '.join(added)}")
    write_rows(output, [*table.names, *added], rows)


def _order_of(table: Table, name: str) -> Array:
    """A column's numbers, or the alphabetical ranks of its labels."""
    if table.column(name) in table.numeric_columns():
        return table.numbers(name)
    return np.unique(table.labels(name), return_inverse=True)[1]
