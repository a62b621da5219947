"""`study`, which joins the packages that run algorithms, hold results and save them."""

import json
import platform
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import jax
import jaxlib
import numpy as np
from numpy.typing import ArrayLike

from jaxdispatch.algorithms.earlier import as_saved
from jaxdispatch.constraints.evaluation import with_constraints
from jaxdispatch.constraints.own import Handler
from jaxdispatch.core.precision import float64
from jaxdispatch.core.specs import parse_reference
from jaxdispatch.exact.solve import Solution, solve
from jaxdispatch.model.errors import finite, mention, unknown, whole
from jaxdispatch.model.memory import require_room_for_results
from jaxdispatch.model.problem import Problem, require_problem
from jaxdispatch.outside.loading import from_file, takes_starts
from jaxdispatch.readers.cells.files import PathLike
from jaxdispatch.readers.runs import as_dispatches
from jaxdispatch.results.records import Setup
from jaxdispatch.results.study import Study, assemble
from jaxdispatch.running import devices
from jaxdispatch.running.entrants import Entrant, enter, named
from jaxdispatch.running.identity import describe, fingerprint
from jaxdispatch.running.progress import progress_bars
from jaxdispatch.running.waves import Plan, run_entrants
from jaxdispatch.saving.folder import Attempt, Folder
from jaxdispatch.version import __version__

PRECISIONS = ("float64", "float32")


def study(
    problem: Problem,
    algorithms: Any = None,
    *,
    runs: int = 50,
    seed: int = 0,
    population: int | None = None,
    iterations: int | None = None,
    evaluations: int | None = None,
    constraints: str | Handler = "slack",
    sweep: Mapping[str, Iterable[float]] | None = None,
    polish: bool = False,
    precision: str = "float64",
    optimum: bool = True,
    time_limit: float = 5.0,
    history: int = 200,
    out: PathLike | None = None,
    progress: bool | None = None,
    start: ArrayLike | PathLike | None = None,
) -> Study:
    """Run each algorithm `runs` times on a problem.

    Args:
        algorithms: a list, or a dict from labels, of any of these: a preset's name, "mine.py:Name"
            or "evosax.CMA_ES"; an `Optimizer` or another object with `bind`; an evosax strategy; a
            function of (objective, seed); `Imported` runs.
        population, iterations: replace every algorithm's own.
        evaluations: the same budget a run for every algorithm, instead of `iterations`.
        constraints: the handler, such as "scale" or "penalty:balance_weight=100", or your own.
        sweep: values for "demand" and for coefficients; every combination is run.
        polish: finish each feasible run by gradient descent.
        precision: "float32" searches in single precision, for consumer GPUs.
        optimum, time_limit: whether to `solve` for the gaps, and the seconds a demand may take.
        history: the most points kept of each run's convergence.
        out: a folder to save into. The same call resumes it.
        progress: show a progress bar; by default only in a terminal or a notebook.
        start: dispatches, as a file or an array, with which first populations begin.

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
    handled, handler = _handled(problem, constraints)
    handled = handled._replace(starts=None if start is None else as_dispatches(start, problem))
    first_process = jax.process_index() == 0
    folder = Folder(out) if out is not None and first_process else None
    algorithms, unnamed = _as_saved(named(algorithms), folder)
    with float64():
        entrants = enter(algorithms, handled, population, iterations, evaluations, sweep or {})
        marks = min(history, 1 + max(entrant.iterations for entrant in entrants))
        require_room_for_results(problem.size, sum(e.point_count for e in entrants), runs, marks)
        settings = {
            "runs": runs,
            "seed": seed,
            "constraints": handler,
            "algorithms": [describe(e, handler, unnamed.get(e.name, ())) for e in entrants],
            "polish": bool(polish),
            "precision": precision,
            "optimum": bool(optimum),
            "history": history,
        }
        if handled.starts is not None:
            settings["start"] = handled.starts.tolist()
        programs = [fingerprint(e, handled) for e in entrants if out is not None]
    swept = entrants[0].axes.get("demand", ())
    problems = {demand: handled.with_demand(demand) for demand in swept}
    problems = problems or {float(problem.demand): handled}
    setup = Setup(_versions(), devices.describe_devices())
    warned = {"warnings": [_warnings(entrant, handled) for entrant in entrants]}
    manifest = {"settings": settings, "programs": programs, **warned, **setup._asdict()}

    with ExitStack() as stack:
        if folder:
            manifest = stack.enter_context(folder.claimed(problem, manifest)) | warned
        names = [entrant.name for entrant in entrants]
        bars = stack.enter_context(progress_bars(names, progress if first_process else False))
        optima = cache(partial(_optima, problems if optimum else {}, time_limit, folder))
        plan = Plan(problems, runs, seed, history, precision == "float64", polish, folder, setup)
        outcomes = run_entrants(entrants, plan, bars, meanwhile=optima)
        return assemble(problem, manifest, outcomes, optima())


def _handled(problem: Problem, constraints: str | Handler) -> tuple[Problem, str]:
    """The problem with its handler, and the handler's name."""
    reference = parse_reference(constraints) if isinstance(constraints, str) else None
    if reference and reference.file:
        return with_constraints(problem, from_file(reference)), reference.label
    handled = with_constraints(problem, constraints)
    return handled, constraints if isinstance(constraints, str) else handled.handler.name


def _warnings(entrant: Entrant, problem: Problem) -> list[str]:
    warnings = list(entrant.findings.warnings)
    if problem.starts is not None and not takes_starts(entrant.algorithm):
        warnings.append("it makes its own first population, without the given dispatches")
        mention(f"{entrant.name}: {warnings[-1]}")
    return warnings


def _as_saved(
    algorithms: dict[str, Any], folder: Folder | None
) -> tuple[dict[str, Any], dict[str, set[str]]]:
    """The algorithms as a folder's study meant them, and the parameters that are newer than it."""
    entries = folder.manifest()["settings"]["algorithms"] if folder and folder.begun else []
    saved = {entry["name"]: entry["parameters"] for entry in entries}
    saved = json.loads(devices.bytes_from_first_process(json.dumps(saved).encode()))
    meant, newer = dict(algorithms), {}
    for name in filter(saved.__contains__, algorithms):
        meant[name], newer[name] = as_saved(name, algorithms[name], saved[name])
    return meant, newer


def _optima(
    problems: dict[float, Problem], time_limit: float, folder: Folder | None
) -> dict[float, Solution]:
    """Solve at each demand, unless a saved attempt has settled it or had at least as long."""
    saved = folder.optima() if folder else {}
    attempts = dict(saved)
    for demand, problem in problems.items():
        if demand not in saved or saved[demand].worth_repeating(time_limit):
            attempts[demand] = Attempt(solve(problem, time_limit=time_limit), time_limit)
    if folder and (attempts != saved or not attempts):
        folder.save_optima(attempts)
    return {demand: attempt.solution for demand, attempt in attempts.items()}


def _versions() -> dict[str, str]:
    libraries = {"jax": jax.__version__, "jaxlib": jaxlib.__version__, "numpy": np.__version__}
    libraries["optax"] = version("optax")  # which is slow to import, and seldom needed
    return {"jaxdispatch": __version__, "python": platform.python_version(), **libraries}
