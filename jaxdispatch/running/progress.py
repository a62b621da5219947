"""Progress bars on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from jaxdispatch.model.text import printable

Advance = Callable[[float], None]


@contextmanager
def progress_bars(names: list[str], wanted: bool | None) -> Iterator[list[Advance]]:
    """For each name, a function that takes a newly finished share of its work."""
    console = Console(stderr=True)
    if not ((console.is_terminal or console.is_jupyter) if wanted is None else wanted):
        yield [lambda share: None] * len(names)
        return
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=console.is_terminal, redirect_stdout=False
    ) as bars:

        def bar(name: str) -> Advance:
            task = bars.add_task(printable(name), total=1 - 1e-9, start=False)

            def advance(share: float) -> None:
                bars.start_task(task)
                bars.advance(task, share)

            return advance

        yield [bar(name) for name in names]
