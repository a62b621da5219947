"""Vianna Neto, Bernert and Coelho, Table 3 and Figure 4: 20 individuals for 1000 generations.

The table says 50 runs and the text 30; this takes 50. The paper speaks of both a penalty and a
repair, without giving either, so both kinds are run.
"""

from replication import Printed, compare, draw

import jaxdispatch as jd

PRINTED = {
    "qea": Printed(18198.4452, 18336.8580, 18555.3135, 128.4785),
    "iqea": Printed(17961.2170, 18268.1944, 18416.2340, 119.5887),
}

if __name__ == "__main__":
    problem = jd.load("coelho13")
    studies = [jd.study(problem, list(PRINTED), constraints=name) for name in ("penalty", "slack")]
    compare("Vianna Neto et al., Table 3: coelho13", PRINTED, studies)
    draw("vianna_neto", studies[1], "mean")
