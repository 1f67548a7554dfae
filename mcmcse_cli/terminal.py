"""Writing to the terminal, where users' text must stay text."""

import re
import shlex
import sys
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

# How messages write the options for reading, which are Python's keywords.
_ROLE = re.compile(r"""roles=\{"?(.{1,200}?)"?: "(\w+)"\}""")
_KEYWORD = re.compile(r'''\b(join|format|group)="(\w+)"''')
_FLAGS = {"join": "--join", "format": "--input-format", "group": "--group"}
_AGREE = 'mc.agree(old, new, ignore="divergences")'


def with_flags(line: str) -> str:
    """A message with flags in the place of the keywords that it names, as in ``--join draws``."""
    line = _ROLE.sub(lambda match: f"--role {shlex.quote(f'{match[1]}={match[2]}')}", line)
    line = line.replace(_AGREE, "mcmcse agree OLD --with NEW --ignore divergences")
    return _KEYWORD.sub(lambda match: f"{_FLAGS[match[1]]} {match[2]}", line)


def tell(line: str) -> None:
    """A line on standard error, which leaves standard output to the result."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in with_flags(line))
    print(text, file=sys.stderr, flush=True)


def grid(frame: Any, rows_are: str = "parameter") -> Table:
    """A data frame of text, as a table."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column(rows_are, no_wrap=True)
    for name in frame.columns:
        table.add_column(name, justify="right", no_wrap=True)
    for label, *cells in frame.itertuples():
        table.add_row(*map(Text, (label, *cells)))
    return table


def show(table: Table) -> None:
    """Print a table at its full width: a wrapped line is better than a number cut short."""
    Console(width=10_000, highlight=False).print(table)
