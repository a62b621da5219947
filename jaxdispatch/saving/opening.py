"""A saved study, read back."""

from os import PathLike

from jaxdispatch.model.errors import InputError, mention
from jaxdispatch.model.problem import Problem
from jaxdispatch.results.records import Outcome, Records, Setup, history_marks, priced
from jaxdispatch.results.study import Study, assemble
from jaxdispatch.saving.folder import Folder, Manifest
from jaxdispatch.saving.journal import Journal

_RESUME = "run its command again to resume it"


def open_study(folder: str | PathLike[str]) -> Study:
    """Read a study that was saved with `out=` or `--out`. This needs no JAX.

    Of an unfinished study it gives the runs that have ended, with a warning. `Study.unfinished`
    then names what is missing.
    """
    saved = Folder(folder)
    manifest = saved.manifest()
    problem = saved.problem(manifest)
    outcomes = [
        saved.outcome(index) or _so_far(saved, manifest, index, problem)
        for index in range(len(manifest["settings"]["algorithms"]))
    ]
    optima = {demand: attempt.solution for demand, attempt in saved.optima().items()}
    study = assemble(problem, manifest, outcomes, optima)
    if not study.results:
        raise InputError(f"the study in {folder} is unfinished, and no run has ended; {_RESUME}")
    if study.unfinished:
        mention(f"the study in {folder} is unfinished: {', '.join(study.unfinished)}; {_RESUME}")
    return study


def _so_far(folder: Folder, manifest: Manifest, index: int, problem: Problem) -> Outcome | None:
    """The finished batches of an algorithm, unless they still wait for polish or rebalancing."""
    settings = manifest["settings"]
    journal = Journal(folder.unfinished(index), Setup(manifest["versions"], manifest["device"]))
    if settings["polish"] or settings["precision"] != "float64" or not journal.finished_batches():
        return None
    entry = settings["algorithms"][index]
    marks = history_marks(entry["iterations"], settings["history"])
    records = Records.empty(settings["runs"] * len(entry["points"]), problem.size, len(marks))
    journal.restore(records)
    demands = [point.get("demand", problem.demand) for point in entry["points"]]
    outcome = priced([problem._replace(demand=demand) for demand in demands], records)
    return outcome._replace(run_seconds=journal.seconds, made_with=journal.made_with)
