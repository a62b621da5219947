"""Deep and Bansal, Table 1: 100 runs of 100 particles for 3000 iterations.

The paper states no constraint handling, so every handler is tried.
"""

from replication import Printed, compare, draw

import jaxdispatch as jd

PRINTED = {
    "pso-constriction": Printed(121425.7989, 121590.3289, std=92.8702),
    "lxpso": Printed(121416.8352, 121503.0048, std=57.6192),
    "qa-pso": Printed(121411.7764, 121503.0048, std=57.6192),
}
READINGS = ["lxpso:laplace=two-sided", "qa-pso:partners=personal-best", "qa-pso:accept=fitter"]

if __name__ == "__main__":
    studies = [
        jd.study(jd.load("sinha40"), [*PRINTED, *readings], runs=100, constraints=handler)
        for handler, readings in {
            "slack": READINGS,
            "cheapest": [],
            "scale": [],
            "reposition": [],
            "penalty": [],
        }.items()
    ]
    compare("Deep and Bansal, Table 1: sinha40", PRINTED, studies)
    draw("deep_bansal", studies[0], "mean")
