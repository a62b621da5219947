"""What an evaluation costs in each preset, against `pso`, and how long each takes to compile."""

from statistics import median

import jax
from output import print_table

import jaxdispatch as jd
from jaxdispatch.algorithms.presets import PRESETS
from jaxdispatch.running import compiler

EVALUATIONS, ROUNDS = 40_000, 3


def main() -> None:
    problem = jd.load("sinha40")

    def run(name: str) -> jd.Result:
        return jd.study(problem, name, evaluations=EVALUATIONS, optimum=False, progress=False)[0]

    def row(name: str) -> list[object]:
        jax.clear_caches()
        compiler.forget()  # presets of one family would share a compilation
        compiling, ratios = run(name).compile_seconds, []
        for _ in range(ROUNDS):
            own, plain = (
                result.run_seconds / result.evaluations for result in map(run, (name, "pso"))
            )
            ratios.append(own / plain)
        return [f"`{name}`", f"{median(ratios):.1f}", f"{compiling:.1f}"]

    run("pso")
    header = ["preset", "time per evaluation ÷ `pso`", "compile s"]
    print_table(
        f"Presets on sinha40, 50 runs of {EVALUATIONS} evaluations", header, map(row, PRESETS)
    )
