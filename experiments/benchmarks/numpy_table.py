"""A table the size of Coelho and Lee's in batched NumPy: `python numpy_table.py SYSTEM.npz`.

This is what a careful student would write. It does less than a study: uniform draws only, the
`scale` repair with no change of bands, no history and no proof.
"""

import sys
from collections.abc import Mapping

import numpy as np

ALGORITHMS, RUNS, POPULATION, ITERATIONS = 8, 50, 50, 100


def repaired(system: Mapping[str, np.ndarray], x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Dispatches in their nearest bands and in balance, and their costs."""
    lows, highs, b, b0 = system["lows"], system["highs"], system["b"], system["b0"]
    low, high = lows[0], highs[0]
    for band in range(1, len(lows)):
        beyond = x >= (highs[band - 1] + lows[band]) / 2
        low, high = np.where(beyond, lows[band], low), np.where(beyond, highs[band], high)
    x = np.clip(x, low, high)
    coupled = x @ b
    short = system["demand"] + system["b00"] + ((coupled + b0) * x).sum(-1) - x.sum(-1)
    move = np.where(short[..., None] > 0, high, low) - x
    slope, bend = ((1 - 2 * coupled - b0) * move).sum(-1), (move @ b * move).sum(-1)
    root = np.sqrt(np.maximum(slope**2 - 4 * bend * short, 0))
    fraction = 2 * short / (slope + np.copysign(root, slope))
    x = x + np.clip(fraction, 0, 1)[..., None] * move
    const, linear, quad = system["costs"]
    return x, (const + x * (linear + quad * x)).sum(-1) + 1e6 * (fraction > 1)


def best_costs(system: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    lower, span = system["lows"][0], system["highs"][-1] - system["lows"][0]
    shape = (RUNS, POPULATION, len(span))
    x, own_cost = repaired(system, lower + span * rng.random(shape))
    own, velocity = x, np.zeros(shape)
    for inertia in np.linspace(1.1, 0.8, ITERATIONS):
        leader = own[np.arange(RUNS), own_cost.argmin(axis=1), None]
        pull = rng.random(shape) * (own - x) + rng.random(shape) * (leader - x)
        velocity = np.clip(inertia * velocity + 2.05 * pull, -span / 5, span / 5)
        x, cost = repaired(system, x + velocity)
        own, own_cost = np.where((cost < own_cost)[..., None], x, own), np.minimum(cost, own_cost)
    return own_cost.min(axis=1)


if __name__ == "__main__":
    arrays, generator = dict(np.load(sys.argv[1])), np.random.default_rng(0)
    for _ in range(ALGORITHMS):
        print(best_costs(arrays, generator).mean())
