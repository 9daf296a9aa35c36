"""Random numbers that depend only on the seed, their purpose, the path and the event.

Each (seed, purpose) has a Philox4x32-10 key (Salmon et al. 2011). Philox, counting by path, seeds
one SFC64 generator (Doty-Humphrey) a path, and supplies the rare draws that are needed out of turn.

Most draws are *tails*: single-precision numbers that hold a uniform U as 1 - U where U > 1/2 and
as -U elsewhere, so that both ends of a law keep their relative precision.
"""

import hashlib
from typing import Any

import numpy as np

from ruindist.core.arrays import Floats, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    F32,
    F64,
    I32,
    I64,
    WIDTH,
    Vector,
    convert,
    lane_bits,
    load,
    read,
    reinterpret,
    shuffle,
    spread,
    store,
    traced,
    where,
)
from ruindist.kernels.tiles import Batch

# The last word of Philox's counter tells its uses within one stream apart.
SEEDING, MORE_BITS, OUT_OF_TURN = 0, 2, 3

# A tail probability below this gets 32 more bits, which takes it as far as 2 ** -65.
FAR = 2.0**-15

# A 32-bit integer, as a float, is not far if it has both these bits of its exponent set. Unless it
# is 0, flipping the bits of _RESCALE divides it by 2 ** 32. Both beat the arithmetic they replace.
_NOT_FAR = 0b10010000 << 23
_RESCALE = 0b11100000 << 23

HALF = WIDTH // 2  # SFC64's state for more lanes would not fit AVX2's registers
_SWAP = (0, 1, 4, 5, 2, 3, 6, 7)
_LOW = 0xFFFFFFFF


def stream_key(seed: int, purpose: str) -> int:
    digest = hashlib.blake2b(f"{seed}:{purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


@traced
def philox(key: Any, path: Vector, event: Any, use: Any) -> tuple[Vector, Vector]:
    """The block at the counter (path, event, use), as two 64-bit words a lane."""
    # The 32-bit words sit in 64-bit lanes, where multiplying them needs no shuffle.
    x0, x1 = path, path >> 32
    x2, x3 = spread(event, I64, path.width), spread(use, I64, path.width)
    k0, k1 = spread(key, I64, path.width), spread(key >> 32, I64, path.width)
    for _ in range(10):
        first, second = (x0 & _LOW) * 0xD2511F53, (x2 & _LOW) * 0xCD9E8D57
        x0, x1, x2, x3 = (second >> 32) ^ x1 ^ k0, second, (first >> 32) ^ x3 ^ k1, first
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return (x0 & _LOW) | (x1 << 32), (x2 & _LOW) | (x3 << 32)


@traced
def sfc64(a: Vector, b: Vector, c: Vector, count: Any) -> tuple[Vector, Vector, Vector, Vector]:
    """The next word, and the state after it."""
    word = a + count + b
    return word, b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word


@traced
def fraction(word: Vector) -> Vector:
    """A uniform in (0, 1) from the top half of a word."""
    return reinterpret(((word >> 32) << 20) | 0x3FF0000000000000, F64) - (1 - 2.0**-33)


@traced
def low_half(word: Vector) -> Vector:
    return convert(word, I32)


@traced
def tail(leading: Vector, word: Vector) -> Vector:
    """A tail from a signed 32-bit integer and, below its point, the top half of a word."""
    return convert((convert(leading, F64) + fraction(word)) * 2.0**-32, F32)


@traced
def _swapped(state: Vector) -> Vector:
    """In this order of lanes, AVX2 splits words into halves with one instruction; it is its own inverse."""
    return shuffle(state, _SWAP)


@traced
def _halves(word: Vector) -> tuple[Vector, Vector]:
    low, high = (shuffle(reinterpret(word, I32), [2 * lane + k for lane in _SWAP]) for k in (0, 1))
    return low, high


@traced
def _float_bits(integers: Vector) -> Vector:
    return reinterpret(convert(integers, F32), I32)


@traced
def _coarse_tail(bits: Vector) -> Vector:
    return reinterpret(bits ^ _RESCALE, F32)


@traced
def _is_far(bits: Vector) -> Vector:
    return (bits & _NOT_FAR) < _NOT_FAR


@traced
def _unscaled(coarse: Vector) -> Vector:
    return reinterpret(coarse, I32) ^ _RESCALE


@traced
def _refined(bits: Vector, word: Vector) -> Vector:
    leading = convert(reinterpret(bits, F32), I32)
    return where(_is_far(bits), tail(leading, word), _coarse_tail(bits))


@traced
def _load_half(array: Any, index: Any) -> Vector:
    return read(array, index, HALF)


@traced
def _half_of(value: Any) -> Vector:
    return spread(value, value.element, HALF)


@Kernel
def seed_paths(batch: Batch, key: int, path: Longs, a: Longs, b: Longs, c: Longs) -> None:
    for lane in range(0, batch.paths, HALF):
        number = _load_half(path, lane)
        first, second = philox(key, number, 0, SEEDING)
        store(a, lane, first)
        store(b, lane, second)
        store(c, lane, philox(key, number, 0, SEEDING + 1)[0])


@helper
def more_bits(batch: Batch, key: int, path: Longs, at: int) -> Vector:
    """A further word for the events at this place in the tile."""
    return philox(key, load(path, batch.lane), batch.done + at // WIDTH, MORE_BITS)[0]


@helper
def _load_state(a: Longs, b: Longs, c: Longs, lane: int) -> tuple[Vector, Vector, Vector]:
    return (
        _swapped(_load_half(a, lane)),
        _swapped(_load_half(b, lane)),
        _swapped(_load_half(c, lane)),
    )


@helper
def _store_state(a: Longs, b: Longs, c: Longs, lane: int, x: Vector, y: Vector, z: Vector) -> None:
    store(a, lane, _swapped(x))
    store(b, lane, _swapped(y))
    store(c, lane, _swapped(z))


@Kernel
def draw_words(batch: Batch, a: Longs, b: Longs, c: Longs, out: Ints) -> None:
    """Each output of SFC64 serves two events: its low half, then its high half."""
    for half in range(0, WIDTH, HALF):
        x, y, z = _load_state(a, b, c, batch.lane + half)
        count = _half_of(batch.done // 2)
        for at in range(half, batch.size, 2 * WIDTH):
            word, x, y, z = sfc64(x, y, z, count)
            count += 1
            even, odd = _halves(word)
            store(out, at, even)
            store(out, at + WIDTH, odd)
        _store_state(a, b, c, batch.lane + half, x, y, z)


@Kernel
def draw_tails(
    batch: Batch, key: int, path: Longs, a: Longs, b: Longs, c: Longs, out: Floats
) -> None:
    """What `draw_words` gives, as signed integers, over 2 ** 32."""
    common = _half_of(np.int32(-1))
    for half in range(0, WIDTH, HALF):
        x, y, z = _load_state(a, b, c, batch.lane + half)
        count = _half_of(batch.done // 2)
        for at in range(half, batch.size, 2 * WIDTH):
            word, x, y, z = sfc64(x, y, z, count)
            count += 1
            even, odd = _halves(word)
            even, odd = _float_bits(even), _float_bits(odd)
            store(out, at, _coarse_tail(even))
            store(out, at + WIDTH, _coarse_tail(odd))
            common &= even & odd
        _store_state(a, b, c, batch.lane + half, x, y, z)
    if lane_bits(_is_far(common)):
        for at in range(0, batch.size, WIDTH):
            bits = _unscaled(load(out, at))
            if lane_bits(_is_far(bits)):
                store(out, at, _refined(bits, more_bits(batch, key, path, at)))
