"""Taking a program's runs to their end, batch by batch and chunk by chunk."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxdispatch.core.precision import float64
from jaxdispatch.results.records import Records, history_marks
from jaxdispatch.running import devices
from jaxdispatch.running.driver import Carry, is_key, plain_array
from jaxdispatch.running.program import SPANS, Program
from jaxdispatch.saving.journal import Journal


def run_batches(
    program: Program, history: int, journal: Journal, report: Callable[[float], None]
) -> Records:
    """Do the runs that the journal lacks. `report` gets each share of the work as it is done."""
    marks = history_marks(program.iterations, history)
    records = Records.empty(program.rows, program.problems[0].size, len(marks))
    journal.restore(records)
    with float64():
        records = devices.from_first_process(records)
    report(records.done.mean())
    waiting, size = np.flatnonzero(~records.done), program.layout.batch
    work = _Work(program, marks, records, journal, report, threading.Event())
    with ThreadPoolExecutor(program.layout.workers) as pool:
        try:
            list(
                pool.map(work.run, (waiting[at : at + size] for at in range(0, len(waiting), size)))
            )
        finally:  # on Ctrl-C or an error, the workers save their state after this chunk
            work.stop.set()
            pool.shutdown(cancel_futures=True)
    return records


@dataclass(frozen=True)
class _Work:
    program: Program
    marks: np.ndarray
    records: Records
    journal: Journal
    report: Callable[[float], None]
    stop: threading.Event

    def run(self, rows: np.ndarray) -> None:
        with float64(self.program.double):  # the mode belongs to the thread
            self._run(rows)

    def _run(self, rows: np.ndarray) -> None:
        program, records, journal = self.program, self.records, self.journal
        padded, share = np.resize(rows, program.layout.batch), len(rows) / program.rows
        lanes = program.lanes(padded)
        carry, done = program.start(lanes), 0
        if paused := journal.resume(padded, records):
            done, carry = paused[0], _rebuilt(carry, paused[1])
            self.report(share * done / program.iterations)
        saved_at = time.perf_counter()
        while True:
            until = min(done + program.layout.chunk, program.iterations)
            due = np.flatnonzero((self.marks >= done) & (self.marks <= until))[:SPANS]
            ends = np.append(self.marks[due], np.full(SPANS - len(due), until))
            carry, snapshots = program.advance(lanes, carry, done, ends)
            histories = (records.history, records.history_feasible, records.history_evaluations)
            for history, values in zip(histories, devices.fetch(snapshots), strict=True):
                history[rows[:, None], due] = values[: len(rows), : len(due)]
            self.report(share * ((ends[-1] - done) / program.iterations if ends[-1] else 1))
            if (done := int(ends[-1])) == program.iterations:
                break
            if self.stop.is_set() or time.perf_counter() - saved_at > journal.pause_seconds:
                if journal.folder and jax.process_count() == 1:
                    journal.pause(
                        padded, records, done, list(map(plain_array, jax.tree.leaves(carry)))
                    )
                saved_at = time.perf_counter()
                if self.stop.is_set():
                    return
        records.dispatches[rows] = devices.fetch(carry.best.position)[: len(rows)]
        records.done[rows] = True
        journal.finish(rows, records)


def _rebuilt(like: Carry, leaves: list[Any]) -> Carry:
    templates, structure = jax.tree.flatten(like)
    arrays = [
        jax.random.wrap_key_data(leaf, impl=jax.random.key_impl(template))
        if is_key(template)
        else leaf
        for template, leaf in zip(templates, leaves, strict=True)
    ]
    return jax.tree.unflatten(
        structure, jax.device_put(arrays, [template.sharding for template in templates])
    )
