"""Coelho and Lee 2008, Tables 3 and 6: 50 runs of 100 iterations."""

from replication import Printed, compare, draw

import jaxdispatch as jd

GAING15 = {
    "pso-1": Printed(32775.68, 35340.70, 38104.54, 1942.84, 0.59),
    "pso-2": Printed(32700.59, 35090.89, 38023.80, 1881.94, 0.64),
    "pso-3": Printed(32656.97, 35059.71, 37899.13, 1853.71, 0.64),
    "pso-4": Printed(32508.12, 35122.79, 38044.42, 1918.62, 0.69),
    "pso-5": Printed(32833.18, 34712.56, 38020.55, 1848.07, 0.60),
    "pso-6": Printed(32721.30, 32941.16, 38040.89, 1513.57, 0.60),
    "pso-7": Printed(32831.48, 34839.63, 37966.58, 1901.38, 0.64),
    "pso-8": Printed(32582.77, 34396.46, 38031.86, 1752.32, 0.58),
}
SU20 = {
    "pso-1": Printed(60803.51, 61223.95, 62982.19, 507.56, 0.37),
    "pso-2": Printed(59852.13, 61142.17, 62925.14, 437.21, 0.44),
    "pso-3": Printed(59804.05, 61171.84, 63184.63, 532.44, 0.44),
    "pso-4": Printed(60526.15, 61123.36, 62757.19, 330.89, 0.50),
    "pso-5": Printed(60833.87, 61220.93, 62977.63, 516.21, 0.40),
    "pso-6": Printed(60775.01, 61098.15, 61573.73, 178.48, 0.40),
    "pso-7": Printed(60709.73, 61106.08, 62354.42, 252.83, 0.45),
    "pso-8": Printed(60782.43, 61101.92, 62669.33, 299.08, 0.36),
}

# The table, the population, and the printed rows.
CASES = {"gaing15": (3, 50, GAING15), "su20": (6, 30, SU20)}

if __name__ == "__main__":
    for system, (table, population, printed) in CASES.items():
        studies = [
            jd.study(jd.load(system), list(printed), population=population, constraints=name)
            for name in ("penalty", "slack")
        ]
        compare(f"Coelho and Lee, Table {table}: {system}", printed, studies)
        draw(f"coelho_lee_{system}", studies[1], "mean")
    classical = jd.solve(jd.load("su20"), method="lambda")
    print(f"\nLambda iteration on su20: {classical.cost:.4f} $/h; the paper quotes 62456.6391.")
