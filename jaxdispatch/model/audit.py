"""Is a dispatch feasible, and what does it really cost?"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from jaxdispatch.model.errors import InputError
from jaxdispatch.model.parts import Array
from jaxdispatch.model.problem import FEASIBLE_MW, Problem
from jaxdispatch.model.text import printable

PRINTED_MW = 0.01
"""The default tolerance of an audit: room for the rounding of a printed table."""


@dataclass(frozen=True)
class Violation:
    """A broken constraint: `balance`, `limit`, `ramp`, `zone` or `line`, and by how many MW."""

    kind: str
    by: float
    unit: str | None = None
    line: str | None = None

    def __str__(self) -> str:
        place = f" of unit {self.unit}" if self.unit else f" {self.line}" if self.line else ""
        return printable(f"{self.kind}{place}: broken by {self.by:.6g} MW")


@dataclass(frozen=True)
class Claim:
    """A claimed cost, checked against its dispatch and against the proven lower bound."""

    cost: float
    matches: bool
    allowance: float
    lower_bound: float | None
    below_bound: bool


@dataclass(frozen=True)
class Audit:
    """The recomputed cost ($/h), loss and residual (MW) of a dispatch, and what it breaks."""

    feasible: bool
    cost: float
    loss: float
    residual: float
    violations: tuple[Violation, ...]
    tolerance: float
    claim: Claim | None = None

    @property
    def passed(self) -> bool:
        """Whether the dispatch is feasible and the claim, if there is one, stands."""
        claim = self.claim
        return self.feasible and (claim is None or (claim.matches and not claim.below_bound))

    def to_dict(self) -> dict[str, Any]:
        """The audit as `jaxdispatch audit --json` prints it."""
        violations = [
            {key: value for key, value in asdict(violation).items() if value is not None}
            for violation in self.violations
        ]
        return {**asdict(self), "violations": violations, "passed": self.passed}

    def __str__(self) -> str:
        lines = [
            f"{'feasible' if self.feasible else 'INFEASIBLE'} (tolerance {self.tolerance:g} MW)",
            f"cost      {self.cost:.4f} $/h",
            f"loss      {self.loss:.4f} MW",
            f"residual  {self.residual:+z.4f} MW (output - loss - demand)",
            *(f"  {violation}" for violation in self.violations),
        ]
        return "\n".join(lines + self.verdict_on_claim())

    def verdict_on_claim(self) -> list[str]:
        lines = []
        if claim := self.claim:
            verdict = "matches" if claim.matches else "DOES NOT match"
            lines.append(
                f"The claimed {claim.cost:.4f} $/h {verdict}"
                f" this dispatch: {claim.cost - self.cost:+z.4f} $/h, where rounding explains"
                f" {claim.allowance:.3g}."
            )
            side = "BELOW" if claim.below_bound else "not below"
            if claim.lower_bound is not None:
                lines.append(f"It is {side} the proven lower bound of {claim.lower_bound:.4f} $/h.")
            elif claim.below_bound:
                lines.append("No dispatch is feasible at this demand, at any cost.")
        return lines


class Audits(tuple[Audit, ...]):
    """The audit of each run in a table."""

    @property
    def passed(self) -> bool:
        return all(audit.passed for audit in self)

    def to_dict(self) -> dict[str, Any]:
        """The audits as `jaxdispatch audit --json` prints them."""
        feasible = all(audit.feasible for audit in self)
        return {
            "runs": [audit.to_dict() for audit in self],
            "feasible": feasible,
            "passed": self.passed,
        }

    def __str__(self) -> str:
        feasible = sum(audit.feasible for audit in self)
        lines = [
            f"{feasible} of {len(self)} runs are feasible (tolerance {self[0].tolerance:g} MW)"
        ]
        for number, audit in enumerate(self, 1):
            verdict = "feasible" if audit.feasible else "INFEASIBLE"
            lines.append(
                f"run {number}: {audit.cost:.4f} $/h, residual {audit.residual:+z.4f} MW, {verdict}"
            )
            lines += [f"  {violation}" for violation in audit.violations]
            lines += audit.verdict_on_claim()
        return "\n".join(lines)


def check_dispatch(problem: Problem, dispatch: Array, tolerance: float) -> Audit:
    """Audit one dispatch, listing every constraint that it misses by more than `tolerance` MW."""
    try:
        p = np.asarray(dispatch, dtype=float)
    except (TypeError, ValueError):
        raise InputError("a dispatch must be a list of numbers, one for each unit") from None
    if p.shape != (problem.size,):
        raise InputError(f"the dispatch has shape {p.shape}, but there are {problem.size} units")
    if not np.isfinite(p).all():
        unit = problem.units[int(np.argmin(np.isfinite(p)))]
        raise InputError(f"the output of unit {unit} is not a finite number")
    violations = []
    for kind, sizes in _misses(problem, p):
        for index in np.flatnonzero(sizes > tolerance):
            line = problem.labels.lines[index] if kind == "line" else None
            name = None if kind in ("balance", "line") else problem.units[index]
            violations.append(Violation(kind, float(sizes[index]), name, line))
    cost, loss, residual = (float(f(p)) for f in (problem.cost, problem.loss, problem.residual))
    return Audit(not violations, cost, loss, residual, tuple(violations), tolerance)


def is_feasible(
    problem: Problem, dispatches: np.ndarray, tolerance: float = FEASIBLE_MW
) -> np.ndarray:
    """Whether each dispatch (..., units) meets every constraint to within so many MW."""
    met = [(sizes <= tolerance).all(axis=-1) for _, sizes in _misses(problem, dispatches)]
    return np.all(met, axis=0)


def _misses(problem: Problem, dispatch: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """By how many MW each constraint is missed, from the data as given and not from the bands."""
    curves, rules, p = problem.curves, problem.rules, dispatch[..., None, :]
    yield "balance", np.abs(problem.residual(dispatch))[..., None]
    yield "limit", np.maximum(curves.p_min - p, p - curves.p_max).min(axis=-2)
    change = dispatch - rules.p_prev
    yield "ramp", np.maximum(change - rules.ramp_up, -change - rules.ramp_down)
    yield "zone", np.minimum(p - rules.zone_low, rules.zone_high - p).max(axis=-2)
    yield "line", problem.overloads(dispatch)
