"""Ranks of the algorithms over several systems."""

from collections.abc import Sequence

import numpy as np

from jaxdispatch.model.errors import InputError
from jaxdispatch.results.result import by_demand, name_without_demand
from jaxdispatch.results.statistics import TIES, ranking_costs
from jaxdispatch.results.study import Study
from jaxdispatch.results.summary import budget_note
from jaxdispatch.results.table import Table


def friedman(studies: Sequence[Study]) -> Table:
    """Mean ranks of the algorithms over several systems, by median cost, and Friedman's test.

    Each demand of each study is a block. Algorithms are matched by name.
    """
    from scipy import stats

    blocks = [
        {name_without_demand(result): float(np.median(ranking_costs(result))) for result in peers}
        for study in studies
        for peers in by_demand(study.results).values()
    ]
    if len(blocks) < 2:
        raise InputError("Friedman ranks need at least two systems or demands")
    names = [name for name in blocks[0] if all(name in block for block in blocks)]
    if len(names) < 2:
        raise InputError("Friedman ranks need at least two algorithms that are in every study")
    ranks = stats.rankdata([[block[name] for name in names] for block in blocks], axis=1)
    if len(names) < 3:
        verdict = "Friedman's test needs three algorithms, so only the ranks are given."
    elif np.ptp(ranks) == 0:
        verdict = "Every algorithm ties everywhere: Friedman's p = 1."
    else:
        test = stats.friedmanchisquare(*ranks.T)
        verdict = (
            f"Friedman's chi-squared = {test.statistic:.3f}, p = {test.pvalue:.3g}. "
            "The approximation is rough below about ten systems."
        )
    notes = [verdict, TIES, *budget_note([r for study in studies for r in study.results])]
    if absent := sorted({name for block in blocks for name in block} - set(names)):
        notes.append(f"Left out, as not in every study: {', '.join(absent)}.")
    rows = sorted(zip(names, ranks.mean(axis=0).tolist(), strict=True), key=lambda row: row[1])
    title = f"Mean rank by median cost over {len(blocks)} systems or demands (1 is best)"
    return Table(title, {"algorithm": "", "mean rank": ".2f"}, [list(row) for row in rows], notes)
