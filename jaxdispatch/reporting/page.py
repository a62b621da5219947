"""The report: one self-contained page, with its tables and figures as files beside it."""

import base64
import html
import io
import json
from collections.abc import Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from jaxdispatch.model.errors import InputError
from jaxdispatch.model.text import encodable, printable
from jaxdispatch.readers.cells.files import PathLike
from jaxdispatch.readers.export import csv_bytes
from jaxdispatch.reporting.files import ReportFiles
from jaxdispatch.reporting.latex import latex_table
from jaxdispatch.reporting.plots import plot_convergence, plot_costs, plot_dispatch, plot_success
from jaxdispatch.results.ranks import friedman
from jaxdispatch.results.result import by_demand
from jaxdispatch.results.study import Study
from jaxdispatch.results.summary import cheapest_run, dispatch_table
from jaxdispatch.results.table import Table, as_html

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #111; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
.table { overflow-x: auto; margin-top: 1.5rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 24rem; }
caption { text-align: left; font-weight: 600; padding-bottom: .4rem; }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #ddd; white-space: nowrap; }
th { border-bottom: 2px solid #444; white-space: normal; vertical-align: bottom; }
p { margin: .25rem 0; } small { color: #444; }
figure { margin: 1.5rem 0 0; } img { max-width: 100%; }
summary { cursor: pointer; margin-top: 1rem; } pre { white-space: pre-wrap; }
"""


def report(studies: Study | Sequence[Study], folder: PathLike) -> Path:
    """Write `report.html` into a folder, with CSV and LaTeX tables and SVG and PDF figures.

    Several studies, or a sweep over demands, also get Friedman ranks. Returns the page's path.
    A file that no report wrote, or that was edited since, is kept, and ours gets a number.
    """
    studies = [studies] if isinstance(studies, Study) else list(studies)
    if not studies or not all(isinstance(study, Study) for study in studies):
        raise InputError("a report needs a study, from jd.study or jd.open_study")
    page = _Page(Path(folder))
    for number, study in enumerate(studies, 1):
        _add_study(page, study, f"study{number}-" if len(studies) > 1 else "")
    if sum(len(by_demand(study.results)) for study in studies) > 1:
        page.parts.append("<h1>Over all systems</h1>")
        try:
            ranks = friedman(studies)
        except InputError as reason:
            page.parts.append(f"<p>{as_html(str(reason))}.</p>")
        else:
            page.add_table("friedman", ranks)
    title = html.escape(printable(", ".join(study.problem.name for study in studies)))
    head = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="generator" content="jaxdispatch">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}: jaxdispatch report</title>'
        f"<style>{_STYLE}</style></head><body>"
    )
    text = encodable("\n".join([head, *page.parts, "</body></html>"]))
    name = page.files.add("report.html", text.encode())
    page.files.write()
    return Path(folder) / name


class _Page:
    def __init__(self, folder: Path) -> None:
        self.files, self.parts = ReportFiles(folder), list[str]()

    def add_files(self, name: str, contents: dict[str, bytes]) -> None:
        """A file of each kind, and links to them."""
        names = [self.files.add(f"{name}.{kind}", data) for kind, data in contents.items()]
        links = " · ".join(f'<a href="{name}">{name}</a>' for name in names)
        self.parts.append(f"<p><small>{links}</small></p>")

    def add_table(self, name: str, table: Table) -> None:
        self.parts.append(table._repr_html_())
        rows = [list(table.columns), *table.rows]
        self.add_files(name, {"csv": csv_bytes(rows), "tex": latex_table(table).encode()})

    def add_figure(self, name: str, figure: Figure, description: str) -> None:
        files = {kind: io.BytesIO() for kind in ("svg", "pdf")}
        for kind, buffer in files.items():
            with rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
                figure.savefig(buffer, format=kind)
        source = "data:image/svg+xml;base64," + base64.b64encode(files["svg"].getvalue()).decode()
        self.parts.append(f'<figure><img alt="{description}" src="{source}"></figure>')
        self.add_files(name, {kind: buffer.getvalue() for kind, buffer in files.items()})


def _add_study(page: _Page, study: Study, prefix: str) -> None:
    page.parts.append(f"<h1>{as_html(study.problem.name)}</h1>")
    page.add_table(f"{prefix}summary", study.table())
    page.add_table(f"{prefix}intervals", study.intervals())
    if (tests := study.compare()).rows:
        page.add_table(f"{prefix}tests", tests)
    groups = by_demand(study.results)
    for demand, results in groups.items():
        suffix = f"-{demand:.12g}MW" if len(groups) > 1 else ""
        page.parts.append(f"<h2>At {demand:g} MW</h2>")
        for name, plot, description in (
            ("convergence", plot_convergence, "Gap against evaluations"),
            ("costs", plot_costs, "Spread of the final costs"),
            ("success", plot_success, "Share of runs at the target against the budget"),
        ):
            page.add_figure(f"{prefix}{name}{suffix}", plot(study, demand=demand), description)
        if best := cheapest_run(results):
            figure = plot_dispatch(study.problem.with_demand(demand), best[1])
            page.add_figure(
                f"{prefix}dispatch{suffix}", figure, "The best dispatch on its units' bands"
            )
            page.parts.append("<details><summary>The best dispatch, unit by unit</summary>")
            page.add_table(f"{prefix}dispatch{suffix}", dispatch_table(study.problem, *best))
            page.parts.append("</details>")
    runs = [
        [result.algorithm, run, result.feasible[run], result.costs[run], *result.dispatches[run]]
        for result in study.results
        for run in range(len(result.costs))
    ]
    about = json.dumps({**study.settings, "versions": study.versions}, indent=1, ensure_ascii=False)
    page.parts += [
        "<details><summary>Settings and versions</summary>",
        f"<pre>{html.escape(about)}</pre></details>",
    ]
    header = ["algorithm", "run", "feasible", "cost", *study.problem.units]
    page.add_files(f"{prefix}runs", {"csv": csv_bytes([header, *runs])})
