"""The least cost of a problem, with a proof."""

import time
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from jaxdispatch.exact.lambda_iteration import lambda_iteration
from jaxdispatch.exact.local import made_feasible, marginal_price
from jaxdispatch.exact.search import GAP, GRACE_SECONDS, Search
from jaxdispatch.model.errors import finite, unknown
from jaxdispatch.model.problem import Problem, require_problem

METHODS = ("branch-and-bound", "lambda")


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found. Fields that need a dispatch are None without one.

    `status` is `optimal` (the gap is closed to 1e-8 of the cost), `feasible` (a dispatch, and a
    bound below it), `infeasible` (proven) or `unknown` (time ran out with neither).
    `marginal_price` is the cost per MW of a little more demand near this dispatch. With convex
    costs that is λ; otherwise it is local, and no price at which units would choose these outputs.
    """

    status: str
    cost: float | None
    lower_bound: float | None
    dispatch: np.ndarray | None
    loss: float | None
    marginal_price: float | None
    seconds: float
    nodes: int

    @property
    def gap(self) -> float | None:
        """Cost − lower bound, in $/h."""
        return (
            None if self.cost is None or self.lower_bound is None else self.cost - self.lower_bound
        )

    def to_dict(self) -> dict[str, Any]:
        """The solution as `jaxdispatch solve --json` prints it."""
        dispatch = None if self.dispatch is None else self.dispatch.tolist()
        return {**asdict(self), "dispatch": dispatch, "gap": self.gap}

    def __str__(self) -> str:
        rows = [
            ("cost", self.cost, ".4f", "$/h"),
            ("lower bound", self.lower_bound, ".4f", "$/h"),
            ("gap", self.gap, ".2g", "$/h"),
            ("loss", self.loss, ".4f", "MW"),
            ("marginal price", self.marginal_price, ".4f", "$/MWh, for a little more demand"),
        ]
        lines = [
            f"{name:<16}{value:{form}} {unit}"
            for name, value, form, unit in rows
            if value is not None
        ]
        head = f"{'status':<16}{self.status} ({self.nodes} nodes, {self.seconds:.2f} s)"
        return "\n".join([head, *lines])


def solve(problem: Problem, *, time_limit: float = 60.0, method: str = METHODS[0]) -> Solution:
    """Find the cheapest dispatch and a proven lower bound, within about `time_limit` seconds.

    `method` "lambda" is the classical lambda iteration, for smooth systems only.

    >>> import jaxdispatch as jd
    >>> best = solve(jd.load("sinha13"))
    >>> best.status, round(best.cost, 2)
    ('optimal', 17963.83)
    """
    started = time.perf_counter()
    require_problem(problem)
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    search = Search(problem, started + finite("the time limit", time_limit, 0))
    if method == "lambda":
        iterated = lambda_iteration(problem, search.deadline + GRACE_SECONDS)
        dispatch = made_feasible(problem, iterated)
        bound = search.relax(search.pieces, search.price, iterated).priced.bound
    else:
        bound = search.run()
        dispatch = search.dispatch
    if dispatch is None:
        proven = bound > problem.cost_ceiling()
        status, seconds = "infeasible" if proven else "unknown", time.perf_counter() - started
        return Solution(
            status, None, None if proven else bound, None, None, None, seconds, search.nodes
        )
    cost = float(problem.cost(dispatch))
    return Solution(
        status="optimal" if cost - bound <= GAP * max(abs(cost), 1) else "feasible",
        cost=cost,
        lower_bound=min(bound, cost),
        dispatch=dispatch,
        loss=float(problem.loss(dispatch)),
        marginal_price=marginal_price(problem, search.pieces, dispatch),
        seconds=time.perf_counter() - started,
        nodes=search.nodes,
    )
