"""Random numbers that depend only on the seed, their purpose, the path and the event.

Each (seed, purpose) has a Philox4x32-10 key (Salmon et al. 2011). Philox, counting by path, seeds
one SFC64 generator (Doty-Humphrey) a path, and supplies the rare draws that are needed out of turn.

Most draws are *tails*: single-precision numbers that hold a uniform U as 1 - U where U > 1/2 and
as -U elsewhere, so that both ends of a law keep their relative precision.
"""

import hashlib
from typing import Any

import numpy as np

from ruindist.kernels.native import Kernel, helper
from ruindist.kernels.tiles import Batch, Doubles, Floats, Longs
from ruindist.kernels.vector import (
    F32,
    F64,
    I32,
    I64,
    WIDTH,
    Vector,
    convert,
    fma,
    lane_bits,
    load,
    magnitude,
    minimum,
    read,
    reinterpret,
    shuffle,
    spread,
    store,
    traced,
    where,
)

# The last word of Philox's counter tells its uses within one stream apart.
SEEDING, FAR_TAIL, OUT_OF_TURN = 0, 2, 3

# A tail probability below this gets 32 more bits, which takes it as far as 2 ** -65.
FAR = 2.0**-14

HALF = WIDTH // 2  # SFC64's state for more lanes would not fit AVX2's registers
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
def unit(word: Vector) -> Vector:
    """A uniform in (0, 1) from the top 52 bits."""
    return reinterpret((word >> 12) | 0x3FF0000000000000, F64) - (1 - 2.0**-53)


def _full_tail(leading: Vector, trailing: Vector) -> Vector:
    """From a signed 32-bit integer and, below its point, the top half of a word."""
    fraction = reinterpret(((trailing >> 32) << 20) | 0x3FF0000000000000, F64) - (1 - 2.0**-33)
    return convert((convert(leading, F64) + fraction) * 2.0**-32, F32)


@traced
def tail(word: Vector) -> Vector:
    """A tail from all 64 bits of a word."""
    return _full_tail(convert(word, I32), word)


@traced
def _two_tails(word: Vector) -> tuple[Vector, Vector]:
    halves = reinterpret(word, I32)
    low, high = (convert(shuffle(halves, range(k, halves.width, 2)), F32) for k in (0, 1))
    return fma(low, 2.0**-32, 2.0**-33), fma(high, 2.0**-32, 2.0**-33)


@traced
def _refined(coarse: Vector, word: Vector) -> Vector:
    leading = convert(fma(coarse, 2.0**32, -0.5), I32)
    return where(magnitude(coarse) < FAR, _full_tail(leading, word), coarse)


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
def _refine_far_tails(batch: Batch, key: int, path: Longs, out: Floats) -> None:
    for at in range(0, batch.size, WIDTH):
        coarse = load(out, at)
        if lane_bits(magnitude(coarse) < FAR):
            word, _ = philox(key, load(path, batch.lane), batch.done + at // WIDTH, FAR_TAIL)
            store(out, at, _refined(coarse, word))


@Kernel
def draw_tails(
    batch: Batch, key: int, path: Longs, a: Longs, b: Longs, c: Longs, out: Floats
) -> None:
    """One word serves two events: its low half, then its high half."""
    smallest = _half_of(np.float32(1))
    for half in range(0, WIDTH, HALF):
        lane = batch.lane + half
        x, y, z = _load_half(a, lane), _load_half(b, lane), _load_half(c, lane)
        count = _half_of(batch.done // 2)
        for at in range(half, batch.size, 2 * WIDTH):
            word, x, y, z = sfc64(x, y, z, count)
            count += 1
            even, odd = _two_tails(word)
            store(out, at, even)
            store(out, at + WIDTH, odd)
            smallest = minimum(smallest, minimum(magnitude(even), magnitude(odd)))
        store(a, lane, x)
        store(b, lane, y)
        store(c, lane, z)
    if lane_bits(smallest < FAR):
        _refine_far_tails(batch, key, path, out)


@Kernel
def draw_units(batch: Batch, a: Longs, b: Longs, c: Longs, out: Doubles) -> None:
    """Uniforms of 52 bits, for choices in which a rare outcome may lie anywhere in (0, 1)."""
    for half in range(0, WIDTH, HALF):
        lane = batch.lane + half
        x, y, z = _load_half(a, lane), _load_half(b, lane), _load_half(c, lane)
        count = _half_of(batch.done)
        for at in range(half, batch.size, WIDTH):
            word, x, y, z = sfc64(x, y, z, count)
            count += 1
            store(out, at, unit(word))
        store(a, lane, x)
        store(b, lane, y)
        store(c, lane, z)
