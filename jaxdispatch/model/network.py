"""DC power flow: how the units' outputs and the loads spread over the lines."""

from typing import NamedTuple

import numpy as np

from jaxdispatch.model.errors import InputError
from jaxdispatch.model.parts import Network


class Branches(NamedTuple):
    """Lines in service. Each carries susceptance × (angle at start − angle at end − shift) MW."""

    start: np.ndarray
    end: np.ndarray
    susceptance: np.ndarray
    shift: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def limited(self) -> np.ndarray:
        return np.isfinite(self.low) | np.isfinite(self.high)


def dc_network(
    branches: Branches, unit_bus: np.ndarray, load: np.ndarray, shunt: np.ndarray, reference: int
) -> Network:
    """The flow model of the limited branches. Buses are numbered from 0; powers are in MW.

    The demand is the loads plus the shunts. Another demand scales the loads and keeps the shunts.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import splu

    buses, count = len(load), len(branches.start)
    entries = (np.tile(np.arange(count), 2), np.concatenate([branches.start, branches.end]))
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), entries), shape=(count, buses))
    _, island = connected_components(abs(incidence.T @ incidence), directed=False)
    in_use = np.concatenate([unit_bus, np.flatnonzero((load != 0) | (shunt != 0))])
    if len(set(island[in_use])) > 1:
        raise InputError(
            "the branches in service leave the units and loads on separate islands; "
            "dispatch each island as its own case, or ignore the network (--no-network)"
        )
    if island[reference] != island[unit_bus[0]]:
        reference = int(unit_bus[0])
    free = np.flatnonzero((island == island[reference]) & (np.arange(buses) != reference))

    shifted = -branches.susceptance * branches.shift
    if load.sum() != 0:
        share = load / load.sum()
        fixed = share * shunt.sum() - shunt
    else:  # no load to scale: further demand is drawn at the reference bus
        share, fixed = np.zeros(buses), -load - shunt
    injections = np.zeros((buses, len(unit_bus) + 2))
    injections[unit_bus, np.arange(len(unit_bus))] = 1
    injections[:, -2] = fixed - incidence.T @ shifted
    injections[:, -1] = -share

    flow_of_angles = sparse.diags_array(branches.susceptance) @ incidence
    admittance = (incidence.T @ flow_of_angles)[free][:, free]
    angles = np.zeros_like(injections)
    try:
        if len(free):
            angles[free] = splu(sparse.csc_array(admittance)).solve(injections[free])
    except RuntimeError:
        raise InputError("the branch reactances cancel, so no DC flow is defined") from None
    limited = branches.limited
    flows = flow_of_angles[np.flatnonzero(limited)] @ angles
    return Network(
        factors=np.ascontiguousarray(flows[:, :-2]),
        base=flows[:, -2] + shifted[limited],
        per_demand=flows[:, -1].copy(),
        low=branches.low[limited],
        high=branches.high[limited],
    )
