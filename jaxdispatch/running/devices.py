"""Where runs go: how many at a time, on which devices, and with which compile options."""

import math
import os
from collections import Counter
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxdispatch.model.memory import WORKING_COPIES
from jaxdispatch.running.driver import AXIS

CPU_GROUP = 5
CPU_CACHE_BYTES = 600_000
"""A group's state should fit a core's second-level cache; larger runs go one at a time."""

CHUNK_BYTES = {"cpu": 5e8, "other": 5e10}
"""State bytes × iterations in a chunk, which makes it last about a second or less."""

CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Library calls for small products and sums cost more than they save.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # In turn: keep the barriers of `stored`; sum a row in one vectorised loop; and leave the
    # cores to the groups instead of splitting each small kernel among them.
    "xla_disable_hlo_passes": "cse_barrier_expander,tree_reduction_rewriter,"
    "cpu-parallel-task-assigner",
}


class Layout(NamedTuple):
    """Runs in a batch, batches at a time, iterations in a chunk, and the mesh of devices."""

    batch: int
    workers: int
    chunk: int
    mesh: Mesh | None


def layout(runs: int, state_bytes: int) -> Layout:
    """On a CPU the group on each device does not depend on the run count or the device count, so
    every run goes through the same machine code."""
    devices = jax.devices()
    mesh = Mesh(np.array(devices), (AXIS,)) if len(devices) > 1 else None
    if devices[0].platform == "cpu":
        group = CPU_GROUP if CPU_GROUP * state_bytes <= CPU_CACHE_BYTES else 1
        workers, work = 1 if mesh else cores(), CHUNK_BYTES["cpu"]
    else:
        memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**32)
        group = even_groups(
            math.ceil(runs / len(devices)), memory // (WORKING_COPIES * state_bytes)
        )
        workers, work = 1, CHUNK_BYTES["other"]
    return Layout(group * len(devices), workers, math.ceil(work / (group * state_bytes)), mesh)


def even_groups(runs: int, most: int) -> int:
    """The size of the fewest equal groups of at most `most` runs."""
    return math.ceil(runs / math.ceil(runs / max(most, 1)))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compile_options(*, once: bool = False) -> dict[str, Any]:
    """The CPU options that this JAX has; none for other devices.

    Code that runs `once` a batch is not worth optimising.
    """
    if jax.devices()[0].platform != "cpu":
        return {}
    options = tuple(
        {**CPU_OPTIONS, **({"xla_backend_optimization_level": 0} if once else {})}.items()
    )
    return dict(options if _accepted(options) else (pair for pair in options if _accepted((pair,))))


@cache
def _accepted(options: tuple[tuple[str, Any], ...]) -> bool:
    try:
        jax.jit(lambda x: x).lower(0).compile(dict(options))
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def describe_devices() -> str:
    kinds = Counter(device.device_kind for device in jax.devices())
    text = ", ".join(kind if count == 1 else f"{count} × {kind}" for kind, count in kinds.items())
    if jax.process_count() > 1:
        return f"{text} in {jax.process_count()} processes"
    return f"cpu ({cores()} cores)" if text == "cpu" else text


def place(tree: Any, mesh: Mesh | None, *, split: bool) -> Any:
    """Host arrays on the devices: whole on each, or split along their first axis."""
    if mesh is None:
        return jax.device_put(tree)
    sharding = NamedSharding(mesh, PartitionSpec(AXIS) if split else PartitionSpec())

    def placed(leaf: Any) -> jax.Array:
        array = np.asarray(leaf)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    return jax.tree.map(placed, tree)


def fetch(tree: Any) -> Any:
    """Split arrays as whole NumPy arrays, in every process."""
    if jax.process_count() > 1:
        return multihost_utils.process_allgather(tree, tiled=True)
    return jax.tree.map(np.array, tree)


def from_first_process(tree: Any) -> Any:
    """The first process's arrays, in every process."""
    if jax.process_count() == 1:
        return tree
    return jax.tree.map(lambda leaf: np.array(leaf[0]), multihost_utils.process_allgather(tree))


def bytes_from_first_process(data: bytes) -> bytes:
    size = int(from_first_process(np.int32(len(data))))
    array = np.resize(np.frombuffer(data, np.uint8), size)
    return from_first_process(array).tobytes() if size else b""
