"""The `dppcore` command, and helpers for plugins that add commands to it."""

from dppcore.cli.app import main
from dppcore.cli.options import complete_rows, note, output_option, seed_option, table_argument

__all__ = ["complete_rows", "main", "note", "output_option", "seed_option", "table_argument"]
