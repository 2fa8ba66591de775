"""Random numbers that depend only on the seed, on what they are for, and on the scenario's number.

So an issuer meets the same scenarios whatever else the book holds. Each stream is a SplitMix64
generator (Steele, Lea and Flood, 2014), any of whose outputs can be had without those before it.
"""

import hashlib
import math
from collections.abc import Iterable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32, UInt64

from jaxcredit.numerics.arrays import Host, fusion_barrier
from jaxcredit.numerics.special import polynomial

Seed: TypeAlias = UInt32[Array | Host, "2"]
"""The high and the low half of a 64-bit number, as in the data of a JAX key."""

_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIXING = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))
_BITS_OF_ONE = np.uint64(0x3FF0000000000000)
_TAYLOR = [1 / math.factorial(n) for n in range(22)]


def seed_of(number: int) -> Seed:
    """Return the seed that `jax.random.key(number)` holds."""
    return np.array(divmod(number, 2**32), np.uint32)


def streams(names: Iterable[str]) -> UInt32[Host, "streams 2"]:
    """Return the two halves of a number that stands for each name."""
    digests = (hashlib.sha256(name.encode()).digest()[:8] for name in names)
    return np.frombuffer(b"".join(digests), "<u4").reshape(-1, 2)


def normal_pairs(
    seed: Seed, names: UInt32[Array, "streams 2"], numbers: Int[Array, " scenarios"]
) -> tuple[Float[Array, "streams scenarios"], Float[Array, "streams scenarios"]]:
    """Return two independent standard normals from each stream for each scenario.

    They are a point at a uniform angle and a Rayleigh distance (Box and Muller, 1958).
    """
    precision = jax.dtypes.canonicalize_dtype(float)
    with jax.enable_x64(True):
        states, first = _whole(names) + _mixed(_whole(seed)), 2 * numbers.astype(jnp.uint64)
        distance = jnp.sqrt(-2 * jnp.log(_uniform(random_bits(states, first))))
        half_angle = np.pi * (_uniform(random_bits(states, first + 1)) - 0.5)
        distance, half_angle = fusion_barrier((distance, half_angle))
        # XLA's own sine and cosine are not vectorised, and would double the cost of a draw.
        cosine = polynomial(-(half_angle**2), _TAYLOR[::2])
        sine = half_angle * polynomial(-(half_angle**2), _TAYLOR[1::2])
        pair = distance * (cosine**2 - sine**2), distance * 2 * sine * cosine
        return pair[0].astype(precision), pair[1].astype(precision)


def random_bits(
    states: UInt64[Array, " streams"], numbers: Int[Array, " scenarios"]
) -> UInt64[Array, "streams scenarios"]:
    """Return those outputs of each generator, counted from 0."""
    return _mixed(states[:, None] + (numbers[None].astype(jnp.uint64) + 1) * _STEP)


def _uniform(bits: UInt64[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return the middle of one of 2^52 equal cells from 0 to 1, and so neither of those."""
    from_one_to_two = ((bits >> 12) | _BITS_OF_ONE).view(jnp.float64)
    return from_one_to_two - (1 - 2.0**-53)


def _mixed(bits: UInt64[Array, "*shape"]) -> UInt64[Array, "*shape"]:
    for shift, multiplier in _MIXING:
        bits = (bits ^ (bits >> shift)) * multiplier
    return bits ^ (bits >> 31)


def _whole(halves: UInt32[Array | Host, "*shape 2"]) -> UInt64[Array, "*shape"]:
    wide = jnp.asarray(halves, jnp.uint64)
    return (wide[..., 0] << 32) | wide[..., 1]
