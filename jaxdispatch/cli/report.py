"""`jaxdispatch report`."""

from pathlib import Path

import click

from jaxdispatch.cli.options import print_path


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True)
@click.option("--out", metavar="DIR", help="Where to write.  [default: the first DIR's report/]")
def report(folders: tuple[str, ...], out: str | None) -> int:
    """Write an HTML page, CSV and LaTeX tables and vector figures for saved studies."""
    from jaxdispatch.saving.opening import open_study

    studies = [open_study(folder) for folder in folders]

    from jaxdispatch.reporting.page import report as written

    print_path(written(studies, out or Path(folders[0]) / "report"))
    return 0
