"""What several commands share: the options that name a system, and JSON output."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from jaxdispatch.model.text import printable

_SYSTEM_OPTIONS = [
    click.argument("system"),
    click.option(
        "--demand", type=float, metavar="MW", help="Needed for a table; scales a case's loads."
    ),
    click.option("--losses", metavar="FILE", help="B, then optionally B0 and B00."),
    click.option(
        "--loss-base", type=float, metavar="MVA", help="The base, if the losses are per unit."
    ),
    click.option(
        "--amend", metavar="FILE", help="A table of cells to lay over the system's units."
    ),
    click.option("--no-network", is_flag=True, help="Ignore a MATPOWER case's line limits."),
    click.option(
        "--abc",
        type=click.Choice(["quadratic-first", "constant-first"]),
        help="What cost columns named a, b, c mean.",
    ),
    click.option("--encoding", metavar="NAME", help="The code page of text files, such as cp1251."),
]

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def takes_system(command: Callable[..., int]) -> Callable[..., int]:
    """Give a command SYSTEM and its options, and pass it the problem that they describe."""

    @functools.wraps(command)
    def loaded(system: str, no_network: bool, **options: Any) -> int:
        from jaxdispatch.readers.load import load

        names = ("demand", "losses", "loss_base", "amend", "abc", "encoding")
        reading = {name: options.pop(name) for name in names}
        return command(load(system, network=not no_network, **reading), **options)

    return functools.reduce(lambda inner, add: add(inner), reversed(_SYSTEM_OPTIONS), loaded)


def print_path(path: Path) -> None:
    click.echo(printable(str(path)))


def print_json(content: dict[str, Any]) -> None:
    click.echo(json.dumps(content))
