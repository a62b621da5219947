"""Coelho and Mariani 2008, Table 2: 50 runs of 20 particles for 800 iterations."""

from replication import Printed, compare, draw

import jaxdispatch as jd

PRINTED = {
    "pso": Printed(18239.7537, 18589.1527, 18878.8271, 128.3804),
    "qpso": Printed(18321.4745, 18291.4029, 18760.2152, 126.7042),
    "hqpso-1": Printed(18146.7234, 18391.3499, 18693.5371, 118.7776),
    "hqpso-2": Printed(18083.6341, 18278.8418, 18542.4122, 111.2173),
    "hqpso-3": Printed(18134.1893, 18280.3750, 18795.8387, 116.9973),
    "hqpso-4": Printed(18092.7130, 18274.9907, 18524.2866, 112.9353),
    "hqpso-5": Printed(17963.9571, 18273.8610, 18633.0435, 123.2242),
}

if __name__ == "__main__":
    problem = jd.load("sinha13")
    studies = [jd.study(problem, list(PRINTED), constraints=name) for name in ("penalty", "slack")]
    compare("Coelho and Mariani, Table 2: sinha13", PRINTED, studies)
    draw("coelho_mariani", studies[1], "mean")
