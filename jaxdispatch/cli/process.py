"""What belongs to a whole process. The command does this; the library never does."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from jaxdispatch.model.errors import InputError


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep what native code prints, such as Gloo's greeting, out of the results."""
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def join_cluster(coordinator: str | None, processes: int | None, process_id: int | None) -> bool:
    """Start `jax.distributed`, and say whether this is the first process.

    A named coordinator listens on that address alone, where JAX would take every interface.
    """
    import jax

    if processes is not None and process_id is not None and process_id >= processes:
        raise InputError(f"--process-id counts from 0, so it must be below {processes}")
    try:
        jax.distributed.initialize(
            coordinator, processes, process_id, coordinator_bind_address=coordinator
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot join the other processes ({error}); outside Slurm or MPI give "
            "--coordinator HOST:PORT, --processes and --process-id"
        ) from None
    return jax.process_index() == 0
