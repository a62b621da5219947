"""Running a study."""

import platform
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

from jaxdispatch.constraints.evaluation import with_constraints
from jaxdispatch.core.precision import float64
from jaxdispatch.exact.solve import solve
from jaxdispatch.model.errors import finite, unknown, whole
from jaxdispatch.model.problem import Problem, require_problem
from jaxdispatch.results.study import Study, assemble
from jaxdispatch.running import devices
from jaxdispatch.running.batches import run_batches
from jaxdispatch.running.entrants import Entrant, enter, named
from jaxdispatch.running.finishing import finish_runs
from jaxdispatch.running.identity import describe, program_digest
from jaxdispatch.running.program import Program, forget_if_crowded
from jaxdispatch.running.progress import Advance, progress_bars
from jaxdispatch.saving.folder import Folder
from jaxdispatch.saving.journal import Journal
from jaxdispatch.saving.storage import pack_arrays, unpack_arrays
from jaxdispatch.version import __version__

PRECISIONS = ("float64", "float32")
WAVE = 16
"""The most algorithms whose compiled programs are needed at once."""


def study(
    problem: Problem,
    algorithms: Any = None,
    *,
    runs: int = 50,
    seed: int = 0,
    population: int | None = None,
    iterations: int | None = None,
    evaluations: int | None = None,
    constraints: str = "slack",
    sweep: Mapping[str, Iterable[float]] | None = None,
    polish: bool = False,
    precision: str = "float64",
    optimum: bool = True,
    time_limit: float = 5.0,
    history: int = 200,
    out: Any = None,
    progress: bool | None = None,
) -> Study:
    """Run each algorithm `runs` times on a problem.

    Args:
        algorithms: preset names, objects with `bind`, or a dict from labels to either.
        population, iterations: replace every algorithm's own.
        evaluations: the same budget a run for every algorithm, instead of `iterations`.
        constraints: the handler, such as "scale" or "penalty:balance_weight=100".
        sweep: values for "demand" and for coefficients; every combination is run.
        polish: finish each feasible run by gradient descent.
        precision: "float32" searches in single precision, for consumer GPUs.
        optimum, time_limit: whether to `solve` for the gaps, and the seconds a demand may take.
        history: the most points kept of each run's convergence.
        out: a folder to save into. The same call resumes it.
        progress: show a progress bar; by default only in a terminal or a notebook.

    >>> import jaxdispatch as jd
    >>> found = study(jd.load("sinha13"), ["qpso"], runs=5, iterations=50)
    >>> found["qpso"].costs.shape, bool(found["qpso"].feasible.all())
    ((5,), True)
    """
    require_problem(problem)
    if precision not in PRECISIONS:
        raise unknown("precision", str(precision), PRECISIONS)
    runs, seed = whole("runs", runs, 1), whole("seed", seed, 0, 2**53)
    history, time_limit = whole("history", history, 2), finite("the time limit", time_limit, 0)
    handled = with_constraints(problem, constraints)
    with float64():
        entrants = enter(
            named(algorithms), handled, population, iterations, evaluations, sweep or {}
        )
        settings = {
            "runs": runs,
            "seed": seed,
            "constraints": constraints,
            "algorithms": [describe(entrant, constraints) for entrant in entrants],
            "polish": bool(polish),
            "precision": precision,
            "optimum": bool(optimum),
            "history": history,
        }
        programs = [program_digest(e.algorithm, handled) for e in entrants if out is not None]
    swept = dict.fromkeys(point["demand"] for point in entrants[0].points if "demand" in point)
    problems = {demand: handled.with_demand(demand) for demand in swept}
    problems = problems or {float(problem.demand): handled}
    manifest = {
        "settings": settings,
        "programs": programs,
        "versions": _versions(),
        "device": devices.describe_devices(),
    }

    first_process = jax.process_index() == 0
    folder = Folder(out) if out is not None and first_process else None
    with ExitStack() as stack:
        if folder:
            manifest = stack.enter_context(folder.claimed(problem, manifest))
        names = [entrant.name for entrant in entrants]
        bars = stack.enter_context(progress_bars(names, progress if first_process else False))
        optima = folder.optima() if folder else None
        if optima is None:
            optima = {d: solve(p, time_limit=time_limit) for d, p in problems.items() if optimum}
            if folder:
                folder.save_optima(optima)
        arrays = []
        for first in range(0, len(entrants), WAVE):
            wave = dict(enumerate(entrants[first : first + WAVE], first))
            arrays += _run_wave(wave, problems, settings, folder, bars)
    return assemble(problem, manifest, arrays, optima)


def _run_wave(
    entrants: dict[int, Entrant],
    problems: dict[float, Problem],
    settings: dict[str, Any],
    folder: Folder | None,
    bars: list[Advance],
) -> list[dict[str, Any]]:
    """Compile side by side what is not yet saved, then run it in turn, so that times are fair."""
    double, only_demand = settings["precision"] == "float64", next(iter(problems))
    saved = {at: _in_every_process(folder.results(at) if folder else None) for at in entrants}
    forget_if_crowded()
    programs = {}
    compiler = ThreadPoolExecutor(max(devices.cores(), 2))
    try:
        for at, entrant in entrants.items():
            if saved[at] is None:
                own = [problems[point.get("demand", only_demand)] for point in entrant.points]
                programs[at] = Program(
                    entrant, own, settings["runs"], settings["seed"], double, compiler
                )
        compile_seconds = {at: program.wait() for at, program in programs.items()}
    finally:
        compiler.shutdown(cancel_futures=True)

    software = f"jaxdispatch {__version__}, jax {jax.__version__}, {jax.default_backend()}"
    arrays = []
    for at, found in saved.items():
        journal = Journal(folder.unfinished(at) if folder else None, software)
        if found is None:
            records = run_batches(programs[at], settings["history"], journal, bars[at])
            found = finish_runs(
                programs[at].problems, records, double=double, polished=settings["polish"]
            )
            found |= {"compile_seconds": compile_seconds[at], "run_seconds": journal.seconds}
            if folder:
                folder.save_results(at, found)
        else:
            bars[at](1)
        journal.discard()
        arrays.append(found)
    return arrays


def _in_every_process(found: dict[str, Any] | None) -> dict[str, Any] | None:
    """Only the first process reads the folder; it hands the others what is finished."""
    if jax.process_count() == 1:
        return found
    packed = np.frombuffer(b"" if found is None else pack_arrays(found), np.uint8)
    size = int(devices.from_first_process(np.int32(len(packed))))
    if not size:
        return None
    return unpack_arrays(devices.from_first_process(np.resize(packed, size)).tobytes())


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "optax")}
    return {"jaxdispatch": __version__, "python": platform.python_version(), **libraries}
