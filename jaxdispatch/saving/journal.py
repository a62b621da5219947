"""The unfinished work of one algorithm, kept on disk so that a study can resume."""

import shutil
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxdispatch.model.errors import mention
from jaxdispatch.saving.storage import read_arrays, write_arrays

PAUSE_SECONDS = 5.0
"""How often a batch that is still running saves its state."""

_ADVICE = "delete it and run the same command again to redo those runs"


class Records(NamedTuple):
    """A row for each run, at each point of the sweep."""

    done: np.ndarray
    dispatches: np.ndarray
    history: np.ndarray
    history_feasible: np.ndarray
    history_evaluations: np.ndarray

    @staticmethod
    def empty(rows: int, units: int, marks: int) -> "Records":
        history = (np.zeros((rows, marks), kind) for kind in (float, bool, np.int32))
        return Records(np.zeros(rows, bool), np.zeros((rows, units)), *history)


class Journal:
    """Finished batches, and the state of running ones. With no folder it keeps nothing.

    `software` names the versions at work: a state is only taken up by the code that saved it.
    """

    def __init__(self, folder: Path | None, software: str) -> None:
        self.folder, self.software = folder, software
        self.pause_seconds = PAUSE_SECONDS
        self._began, self._earlier = time.perf_counter(), 0.0

    @property
    def seconds(self) -> float:
        """The time spent on the runs, earlier attempts included."""
        return self._earlier + time.perf_counter() - self._began

    def restore(self, records: Records) -> None:
        """Fill in the batches that are finished."""
        others = set()
        for path in sorted(self.folder.glob("done-*.npz")) if self.folder else []:
            saved = read_arrays(path, _ADVICE)
            self._take_up(saved, records)
            others |= {str(saved["software"])} - {self.software}
        if others:
            mention(f"resuming with {self.software} runs that were begun with {', '.join(others)}")
        self._began = time.perf_counter()

    def finish(self, rows: np.ndarray, records: Records) -> None:
        if self.folder:
            self._write(f"done-{rows[0]}.npz", rows, records, {})
            (self.folder / f"paused-{rows[0]}.npz").unlink(missing_ok=True)

    def pause(self, rows: np.ndarray, records: Records, done: int, state: list[np.ndarray]) -> None:
        leaves = {f"state_{index}": leaf for index, leaf in enumerate(state)}
        self._write(f"paused-{rows[0]}.npz", rows, records, {"iteration": done, **leaves})

    def resume(self, rows: np.ndarray, records: Records) -> tuple[int, list[np.ndarray]] | None:
        """The iteration and the state at which this same batch was last saved, if it was."""
        if not self.folder or not (path := self.folder / f"paused-{rows[0]}.npz").exists():
            return None
        saved = read_arrays(path, _ADVICE)
        if str(saved["software"]) != self.software or not np.array_equal(saved["rows"], rows):
            return None
        self._take_up(saved, records)
        count = sum(name.startswith("state_") for name in saved)
        return int(saved["iteration"]), [saved[f"state_{index}"] for index in range(count)]

    def discard(self) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _write(self, name: str, rows: np.ndarray, records: Records, extra: dict) -> None:
        assert self.folder
        arrays = {field: values[rows] for field, values in records._asdict().items()}
        about = {"rows": rows, "seconds": self.seconds, "software": self.software}
        write_arrays(self.folder / name, {**arrays, **about, **extra})

    def _take_up(self, saved: dict[str, np.ndarray], records: Records) -> None:
        for field, values in records._asdict().items():
            values[saved["rows"]] = saved[field]
        self._earlier = max(self._earlier, float(saved["seconds"]))
