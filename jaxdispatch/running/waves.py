"""Running a study's entrants: compile side by side, then run in turn, so that times are fair."""

from collections.abc import Callable
from typing import NamedTuple

import jax

from jaxdispatch.model.problem import Problem
from jaxdispatch.results.records import Outcome, Setup
from jaxdispatch.running import devices
from jaxdispatch.running.batches import Member, run_batches
from jaxdispatch.running.compiler import Compiler
from jaxdispatch.running.entrants import Entrant
from jaxdispatch.running.finishing import Finisher
from jaxdispatch.running.jobs import Job, grouped
from jaxdispatch.running.program import Program
from jaxdispatch.running.progress import Bar
from jaxdispatch.saving.folder import Folder, outcome_as_arrays, outcome_from
from jaxdispatch.saving.journal import Journal
from jaxdispatch.saving.storage import pack_arrays, unpack_arrays

WAVE = 16
"""The most jobs whose compiled programs are needed at once."""


class Plan(NamedTuple):
    """What a study's entrants have in common. `problems` has one for each demand."""

    problems: dict[float, Problem]
    runs: int
    seed: int
    history: int
    double: bool
    polished: bool
    folder: Folder | None
    setup: Setup

    def journal(self, index: int, share: float = 1.0) -> Journal:
        return Journal(self.folder.unfinished(index) if self.folder else None, self.setup, share)


def run_entrants(
    entrants: list[Entrant], plan: Plan, bars: list[Bar], meanwhile: Callable[[], object]
) -> list[Outcome]:
    """Each entrant's outcome, saved or new. `meanwhile` is called while the compiler is at work."""
    outcomes = {}
    for at, bar in enumerate(bars):
        if saved := _in_every_process(plan.folder.outcome(at) if plan.folder else None):
            outcomes[at] = saved
            plan.journal(at).discard()
            bar.advance(1)
    # Saved entrants are grouped too, so that a resumed study has the programs that it began with.
    groups = grouped(dict(enumerate(entrants)), together=devices.form() == "gpu")
    unsaved = ({at: e for at, e in group.items() if at not in outcomes} for group in groups)
    jobs = [Job(group, plan.problems, plan.runs, plan.seed) for group in unsaved if group]
    try:
        for first in range(0, len(jobs), WAVE):
            outcomes |= _run_wave(jobs[first : first + WAVE], plan, bars, meanwhile)
    except jax.errors.JaxRuntimeError as error:
        if "out of memory" in str(error).lower():
            raise MemoryError(str(error)) from None
        raise
    return [outcomes[at] for at in range(len(entrants))]


def _run_wave(
    jobs: list[Job], plan: Plan, bars: list[Bar], meanwhile: Callable[[], object]
) -> dict[int, Outcome]:
    waiting = [bars[at] for job in jobs for at in job.members]
    for bar in waiting:
        bar.say("compiling")
    with Compiler() as compiler:
        programs = [Program(job, plan.double, compiler) for job in jobs]
        finisher = Finisher(jobs[0].problems[0], plan.double, plan.polished, compiler)
        meanwhile()
        finishing = finisher.wait(compiler) / len(jobs)
        compiling = [program.wait(compiler) + finishing for program in programs]
    for bar in waiting:
        bar.say("waiting")

    outcomes = {}
    for program, compile_seconds in zip(programs, compiling, strict=True):
        places = list(program.job.members)
        members = [Member(plan.journal(at, 1 / len(places)), bars[at].advance) for at in places]
        all_records = run_batches(program, plan.history, members)
        finished = [finisher(program.job.problems, records) for records in all_records]
        for at, (journal, _), outcome in zip(places, members, finished, strict=True):
            outcomes[at] = outcome._replace(
                compile_seconds=compile_seconds / len(places),
                run_seconds=journal.seconds,
                ran_with_others=len(places) > 1,
                made_with=journal.made_with,
            )
        for at, (journal, _) in zip(places, members, strict=True):
            if plan.folder:
                plan.folder.save_outcome(at, outcomes[at])
            journal.discard()
    return outcomes


def _in_every_process(found: Outcome | None) -> Outcome | None:
    """Only the first process reads the folder; it hands the others what is finished."""
    if jax.process_count() == 1:
        return found
    packed = b"" if found is None else pack_arrays(outcome_as_arrays(found))
    packed = devices.bytes_from_first_process(packed)
    return outcome_from(unpack_arrays(packed)) if packed else None
