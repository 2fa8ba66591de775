"""Random numbers that depend only on the seed, on what they are for, and on the scenario's number.

So an issuer meets the same scenarios whatever else the book holds. Each stream is a SplitMix64
generator (Steele, Lea and Flood, 2014), any of whose outputs can be had without those before it.
A draw costs a few times less than one of `jax.random`.
"""

import hashlib
from collections.abc import Iterable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32, UInt64

from jaxcredit.numerics.arrays import Host

Seed: TypeAlias = UInt32[Array | Host, "2"]
"""The high and the low half of a 64-bit number, as in the data of a JAX key."""

_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIXING = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))
_BITS_OF_TWO = np.uint64(0x4000000000000000)


def seed_of(number: int) -> Seed:
    """Return the seed that `jax.random.key(number)` holds."""
    return np.array(divmod(number, 2**32), np.uint32)


def streams(names: Iterable[str]) -> UInt32[Host, "streams 2"]:
    """Return the two halves of a number that stands for each name."""
    digests = (hashlib.sha256(f"0 {name}".encode()).digest()[:8] for name in names)
    return np.frombuffer(b"".join(digests), "<u4").reshape(-1, 2)[:, ::-1]


def standard_normals(
    seed: Seed, names: UInt32[Array, "streams 2"], numbers: Int[Array, " scenarios"]
) -> Float[Array, "streams scenarios"]:
    """Return one draw from each stream for each scenario."""
    precision = jax.dtypes.canonicalize_dtype(float)
    with jax.enable_x64(True):
        bits = random_bits(_whole(names) + _mixed(_whole(seed)), numbers)
        # The middles of 2^52 equal cells from -1 to 1. Any 52 bits are a number from 2 up to 4.
        uniform = ((bits >> 12) | _BITS_OF_TWO).view(jnp.float64) - 3 + 2.0**-52
        return (2**0.5 * jax.lax.erf_inv(uniform)).astype(precision)


def random_bits(
    states: UInt64[Array, " streams"], numbers: Int[Array, " scenarios"]
) -> UInt64[Array, "streams scenarios"]:
    """Return those outputs of each generator, counted from 0."""
    return _mixed(states[:, None] + (numbers[None].astype(jnp.uint64) + 1) * _STEP)


def _mixed(bits: UInt64[Array, "*shape"]) -> UInt64[Array, "*shape"]:
    for shift, multiplier in _MIXING:
        bits = (bits ^ (bits >> shift)) * multiplier
    return bits ^ (bits >> 31)


def _whole(halves: UInt32[Array | Host, "*shape 2"]) -> UInt64[Array, "*shape"]:
    wide = jnp.asarray(halves, jnp.uint64)
    return (wide[..., 0] << 32) | wide[..., 1]
