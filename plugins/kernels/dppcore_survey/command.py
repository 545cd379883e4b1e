"""`dppcore survey`."""

import click
import numpy as np

import dppcore as dpp
from dppcore.cli import complete_rows, note, output_option, seed_option, table_argument
from dppcore.io import Table, TableWriter
from dppcore.toolkit import Array
from dppcore_survey.designs import design

_NAMED = 10  # certain units in the note, which then fits a line or two


@click.command("survey")
@click.option("-n", "--sample-size", "n", type=int, required=True, help="How many units to draw.")
@click.option("--size-column", metavar="NAME", help="Sizes.  [default: equal probabilities]")
@click.option("--strata-column", metavar="NAME", help="Labels of strata, sampled independently.")
@click.option(
    "--order-column", multiple=True, metavar="A,B,...", help="What to spread the sample over."
)
@click.option(
    "--standardize/--no-standardize",
    default=None,
    help="Give those columns equal weight, or say that they share a unit.",
)
@click.option("--skip-missing", is_flag=True, help="Leave out units with a gap in those columns.")
@seed_option
@output_option
@table_argument
def survey_command(
    table: Table,
    n: int,
    size_column: str | None,
    strata_column: str | None,
    order_column: tuple[str, ...],
    standardize: bool | None,
    skip_missing: bool,
    seed: int | None,
    output: str | None,
) -> None:
    """Draw a survey sample from a frame, and write its rows with probabilities and weights."""
    writer = TableWriter(output, table, note)
    ordered = [table.column(name) for text in order_column for name in table.split_names(text)]
    numeric = set(ordered) & set(table.numeric_columns() if ordered else ())
    numbers = [x for x in (size_column, *numeric) if x is not None]
    labels = [x for x in (strata_column, *ordered) if x is not None and x not in numeric]
    table, kept = complete_rows(table, skip_missing, numbers=numbers, labels=labels)
    sizes = np.ones(len(table))
    if size_column is not None:
        sizes = table.numbers(size_column)
        if sizes.min() < 0:
            raise table.error(int((sizes < 0).argmax()), size_column, "a size must be at least 0")
    strata = None if strata_column is None else table.labels(strata_column)
    if strata_column is not None and (warning := table.doubt_about_labels(strata_column)):
        note(warning)
    keys = [table.numbers(x) if x in numeric else _ranks(table.labels(x)) for x in ordered]
    order = np.column_stack(keys) if keys else None
    standardize = numeric != set(ordered) or standardize  # labels have no unit
    plan = design(sizes, n, strata=strata, order_by=order, standardize=standardize)
    if len(certain := plan.certain):
        shown = ", ".join(
            f"{table.row(i)[0]} ({table.unit} {table.lines[i]})" for i in certain[:_NAMED]
        )
        more = f", ... ({len(certain)} in all)" if len(certain) > _NAMED else ""
        note(f"taken with certainty, and the others rescaled: {shown}{more}")
    if empty := int(np.count_nonzero(sizes == 0)):
        note(f"{empty} units have size 0 and are never drawn")
    sample = dpp.sample(plan, rng=seed)
    probabilities = plan.inclusion_probabilities[sample]
    added = [table.fresh_name(name) for name in ("inclusion_probability", "weight")]
    if added != ["inclusion_probability", "weight"]:
        note(f"the frame has such columns already, so the new ones are {' and '.join(added)}")
    columns = (probabilities.tolist(), (1 / probabilities).tolist())
    writer.write(kept[sample], dict(zip(added, columns, strict=True)))


def _ranks(labels: list[str]) -> Array:
    """In alphabetical order, but with the code 99 before 100."""
    padded = [label.zfill(20) if label.isdecimal() else label for label in labels]
    return np.unique(padded, return_inverse=True)[1]
