"""The transposon operators of Wu and Yang (2018), Figures 1 and 2."""

import jax.numpy as jnp
from jax import Array


def transpose(
    own: Array, mate: Array, cut: Array, between: Array, source: Array, target: Array, length: Array
) -> Array:
    """Move the `length` genes at `source` so that they start at `target`, in each chromosome.

    They come from `mate` if `between`, and otherwise from `own`. Copy-and-paste overwrites the
    genes at the target. Cut-and-paste removes the own genes at the source and inserts the
    transposon, so that the genes in between shift. The flags and places have shape (count, 1).

    >>> own, mate = jnp.arange(6)[None], jnp.arange(10, 16)[None]
    >>> print(transpose(own, mate, True, True, source=0, target=3, length=2))
    [[ 2  3  4 10 11  5]]
    """
    size = own.shape[-1]
    place = jnp.arange(size, dtype=jnp.int32)
    pasted = (place >= target) & (place < target + length)
    among_rest = jnp.where(place < target, place, place - length)
    shifted = jnp.where(among_rest < source, among_rest, among_rest + length)
    taken = source + place - target + jnp.where(between, size, 0)
    index = jnp.where(pasted, taken, jnp.where(cut, shifted, place))
    both = jnp.concatenate([own, mate], axis=-1)
    index = jnp.broadcast_to(index, own.shape)
    return jnp.take_along_axis(both, index, axis=-1, mode="promise_in_bounds")
