"""Economic dispatch in JAX: batched swarm studies, a proving solver and an auditor.

Importing this package changes no JAX setting and makes no array. Each name is imported when it
is first used, so reading, solving and auditing never wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxdispatch.version import __version__

if TYPE_CHECKING:
    from jaxdispatch.algorithms.de import DE
    from jaxdispatch.algorithms.debqpso import DEBQPSO
    from jaxdispatch.algorithms.lxpso import LXPSO
    from jaxdispatch.algorithms.presets import preset
    from jaxdispatch.algorithms.pso import PSO
    from jaxdispatch.algorithms.qapso import QAPSO
    from jaxdispatch.algorithms.qea import QEA
    from jaxdispatch.algorithms.qpso import HQPSO, QPSO
    from jaxdispatch.algorithms.valve_search.annealing import ValveSearch
    from jaxdispatch.constraints.evaluation import Best, evaluate, with_constraints
    from jaxdispatch.core.precision import float64
    from jaxdispatch.exact.claims import audit
    from jaxdispatch.exact.solve import Solution, solve
    from jaxdispatch.model.audit import Audit
    from jaxdispatch.model.errors import InputError, InputWarning
    from jaxdispatch.model.problem import Problem
    from jaxdispatch.readers.dispatch import read_dispatch
    from jaxdispatch.readers.export import export
    from jaxdispatch.readers.load import load
    from jaxdispatch.reporting.page import report
    from jaxdispatch.reporting.plots import (
        plot_convergence,
        plot_costs,
        plot_dispatch,
        plot_success,
    )
    from jaxdispatch.results import study
    from jaxdispatch.results.result import Result
    from jaxdispatch.results.statistics import friedman
    from jaxdispatch.results.study import Study
    from jaxdispatch.saving.folder import open_study

_HOMES = {
    "algorithms.de": ["DE"],
    "algorithms.debqpso": ["DEBQPSO"],
    "algorithms.lxpso": ["LXPSO"],
    "algorithms.presets": ["preset"],
    "algorithms.pso": ["PSO"],
    "algorithms.qapso": ["QAPSO"],
    "algorithms.qea": ["QEA"],
    "algorithms.qpso": ["HQPSO", "QPSO"],
    "algorithms.valve_search.annealing": ["ValveSearch"],
    "constraints.evaluation": ["Best", "evaluate", "with_constraints"],
    "core.precision": ["float64"],
    "exact.claims": ["audit"],
    "exact.solve": ["Solution", "solve"],
    "model.audit": ["Audit"],
    "model.errors": ["InputError", "InputWarning"],
    "model.problem": ["Problem"],
    "readers.dispatch": ["read_dispatch"],
    "readers.export": ["export"],
    "readers.load": ["load"],
    "reporting.page": ["report"],
    "reporting.plots": ["plot_convergence", "plot_costs", "plot_dispatch", "plot_success"],
    "results.result": ["Result"],
    "studies": ["study"],
    "saving.folder": ["open_study"],
    "results.statistics": ["friedman"],
    "results.study": ["Study"],
}

__all__ = [
    "DE",
    "DEBQPSO",
    "HQPSO",
    "LXPSO",
    "PSO",
    "QAPSO",
    "QEA",
    "QPSO",
    "Audit",
    "Best",
    "InputError",
    "InputWarning",
    "Problem",
    "Result",
    "Solution",
    "Study",
    "ValveSearch",
    "__version__",
    "audit",
    "evaluate",
    "export",
    "float64",
    "friedman",
    "load",
    "open_study",
    "plot_convergence",
    "plot_costs",
    "plot_dispatch",
    "plot_success",
    "preset",
    "read_dispatch",
    "report",
    "solve",
    "study",
    "with_constraints",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
