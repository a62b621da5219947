"""One algorithm's runs as compiled programs."""

import time
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdispatch.core.precision import float64
from jaxdispatch.model.parts import Labels
from jaxdispatch.model.problem import Problem
from jaxdispatch.running import devices
from jaxdispatch.running.driver import Carry, Lanes, Shared, Snapshot, advance, start
from jaxdispatch.running.entrants import Entrant, traceable

SPANS = 64
"""The most snapshots in a chunk."""

MOST_MAPPINGS = 25_000


def forget_if_crowded() -> None:
    """Drop the driver's compiled programs before the process runs out of memory mappings.

    JAX keeps every program, each holds up to a thousand mappings, and Linux allows 65,530.
    """
    mappings = Path("/proc/self/maps")
    if mappings.exists() and mappings.read_bytes().count(b"\n") > MOST_MAPPINGS:
        for program in (start, advance):
            program.clear_cache()  # type: ignore[attr-defined]


class Program:
    """The driver, traced for an entrant at once and compiled in the background.

    Its rows are the runs at the sweep's first point, then those at its second, and so on.
    """

    def __init__(
        self,
        entrant: Entrant,
        problems: list[Problem],
        runs: int,
        seed: int,
        double: bool,
        compiler: Executor,
    ) -> None:
        """`problems` has the problem, with its handler, at each point of the entrant's sweep."""
        began = time.perf_counter()
        self.problems, self.runs, self.double = problems, runs, double
        self.rows, self.iterations = runs * len(problems), entrant.iterations
        points = entrant.points
        swept = {axis: np.array([point[axis] for point in points]) for axis in entrant.axes}
        demands = {}
        if swept.pop("demand", None) is not None:
            demands = {f: np.array([getattr(p, f) for p in problems]) for f in ("demand", "anchor")}
        self._swept = (demands, swept)
        # Without its name, a problem shares its compilation with others of its shape.
        problem = problems[0]._replace(text={Labels(problems[0].units): None})
        key = np.array(divmod(seed, 2**32), np.uint32)
        shared = Shared(traceable(entrant.algorithm), problem, key, entrant.budget)
        with float64(double):
            one_run = jax.tree.leaves(start.eval_shape(shared, self._lanes(np.zeros(1, int))))
            self.layout = devices.layout(self.rows, sum(x.size * x.dtype.itemsize for x in one_run))
            mesh = self.layout.mesh
            self._shared = devices.place(shared, mesh, split=False)
            lanes = self.lanes(np.zeros(self.layout.batch, int))
            first = start.lower(self._shared, lanes, mesh=mesh)
            carry = jax.tree.map(
                lambda x: jax.ShapeDtypeStruct(
                    x.shape, x.dtype, sharding=lanes.run.sharding if mesh else None
                ),
                first.out_info,
            )
            spans = devices.place(np.zeros((SPANS, 2), np.int32), mesh, split=False)
            later = advance.lower(self._shared, lanes, carry, spans, mesh=mesh)
        self._tracing_seconds = time.perf_counter() - began
        self._advance = compiler.submit(self._compile, later, devices.compile_options())
        self._start = compiler.submit(self._compile, first, devices.compile_options(once=True))

    def wait(self) -> float:
        """Wait for the compiler, and return the seconds that tracing and compiling took."""
        return self._tracing_seconds + max(self._start.result()[1], self._advance.result()[1])

    def lanes(self, rows: np.ndarray) -> Lanes:
        return devices.place(self._lanes(rows), self.layout.mesh, split=True)

    def start(self, lanes: Lanes) -> Carry:
        return self._start.result()[0](self._shared, lanes)

    def advance(
        self, lanes: Lanes, carry: Carry, done: int, ends: np.ndarray
    ) -> tuple[Carry, Snapshot]:
        """Iterate from `done` to each of the SPANS `ends` in turn, with a snapshot at each."""
        spans = np.stack([np.append(done, ends[:-1]), ends], axis=1).astype(np.int32)
        spans = devices.place(spans, self.layout.mesh, split=False)
        return self._advance.result()[0](self._shared, lanes, carry, spans)

    def _lanes(self, rows: np.ndarray) -> Lanes:
        point, run = np.divmod(rows, self.runs)
        return Lanes(run.astype(np.uint32), *jax.tree.map(lambda axis: axis[point], self._swept))

    def _compile(self, lowered: Any, options: dict[str, Any]) -> tuple[Any, float]:
        began = time.perf_counter()
        with float64(self.double):
            return lowered.compile(options), time.perf_counter() - began
