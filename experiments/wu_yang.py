"""Wu and Yang 2018, Tables 5 to 7 and Figures 6 to 8: 50 runs of 20 particles.

Their QPSO and QPSO-DM use a penalty; their other algorithms reposition. Case II's zones and ramps
are not printed, so wu40 is a stand-in for it.
"""

from replication import Printed, compare, draw

import jaxdispatch as jd

PENALISED = ["qpso:beta=0.6..0.5,attractor=uniform", "qpso-dm-1", "qpso-dm-2"]
REPOSITIONED = ["qpso-edp-1", "qpso-edp-2", "deb-qpso"]
READINGS = [
    "deb-qpso:series=overwrite",
    "deb-qpso:series=crossover",
    "deb-qpso:aligned=true",
    "deb-qpso:jump=0",
    "deb-qpso:series_rate=0",
]

GAING15 = {
    "qpso": Printed(33014.21, 33148.77, 33342.30),
    "qpso-dm-1": Printed(32970.85, 33163.26, 33406.27),
    "qpso-dm-2": Printed(32927.93, 33156.34, 33353.23),
    "qpso-edp-1": Printed(32707.99, 32712.02, 32718.39, seconds=4.27),
    "qpso-edp-2": Printed(32710.14, 32716.94, 32719.27, seconds=6.35),
    "deb-qpso": Printed(32701.16, 32701.17, 32701.18, seconds=4.68),
}
WU40 = {
    "qpso": Printed(126615.4498, 128621.1241, 128679.5909),
    "qpso-dm-1": Printed(131291.9433, 131368.4071, 131586.1562),
    "qpso-dm-2": Printed(131318.4412, 131739.5250, 133393.5961),
    "qpso-edp-1": Printed(121681.46, 121693.42, 121708.01, seconds=5.38),
    "qpso-edp-2": Printed(121875.23, 121895.49, 121907.26, seconds=7.96),
    "deb-qpso": Printed(121472.77, 121477.52, 121483.67, seconds=6.15),
}
WU140 = {
    "qpso": Printed(1795570.26, 1837102.23, 1896439.75),
    "qpso-dm-1": Printed(1826727.13, 1882621.38, 1926994.21),
    "qpso-dm-2": Printed(1836848.28, 1883407.62, 1925476.87),
    "qpso-edp-1": Printed(1562612.57, 1564105.64, 1564828.72, seconds=7.21),
    "qpso-edp-2": Printed(1563052.83, 1564482.81, 1565314.23, seconds=10.39),
    "deb-qpso": Printed(1559989.45, 1560215.43, 1560739.23, seconds=8.48),
}

# The table, the budget, and the printed rows.
CASES = {"gaing15": (5, 6000, GAING15), "wu40": (6, 20000, WU40), "wu140": (7, 20000, WU140)}

if __name__ == "__main__":
    for system, (table, budget, printed) in CASES.items():
        studies = [
            jd.study(jd.load(system), algorithms, evaluations=budget, constraints=handler)
            for handler, algorithms in {
                "penalty": PENALISED + REPOSITIONED + READINGS,
                "slack": PENALISED,
            }.items()
        ]
        # As many moves as the algorithms without breeding make, so at twice their budget.
        moves = {"deb-qpso:breeding not counted": "deb-qpso"}
        studies.append(jd.study(jd.load(system), moves, iterations=budget // 20 - 1))
        compare(f"Wu and Yang, Table {table}: {system}", printed, studies)
        draw(f"wu_yang_{system}", studies[0], "median", only=REPOSITIONED)
