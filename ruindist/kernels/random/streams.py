"""Random numbers that depend only on the seed, their purpose, the path and the event.

A *stream* serves one purpose, such as one line's claims. Its key is a BLAKE2 hash of the seed and
the purpose. The counter-based generator Philox4x32-10 of Salmon et al. (2011) maps the key and a
counter (path, event, use) to 128 random bits. It seeds a faster generator for each path,
Doty-Humphrey's SFC64, whose every output gives a 32-bit word to each of two events. Philox also
supplies the few draws whose number is not fixed, so that they never shift later ones.

Most uniforms U are stored as a *tail*, a single-precision number:

    tail = -U  if U <= 1/2,     tail = 1 - U  if U > 1/2.

So both ends of a law keep their relative precision. A tail is a signed word divided by 2^32. One of
magnitude below 2^-15 gets 32 more bits, so that the smallest is 2^-65.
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

# The values of `use` in Philox's counter. Seeding takes two, and OUT_OF_TURN all from 3 up.
SEEDING, MORE_BITS, OUT_OF_TURN = 0, 2, 3

# A tail probability below this gets 32 more bits, which takes it as far as 2 ** -65.
FAR = 2.0**-15

# Two tricks on the bits of a word that has been converted to a float, both faster than arithmetic.
# Its tail is at least FAR in magnitude if both exponent bits of _NOT_FAR are set. And unless the
# word is 0, flipping the bits of _RESCALE divides it by 2 ** 32.
_NOT_FAR = 0b10010000 << 23
_RESCALE = 0b11100000 << 23

HALF = WIDTH // 2  # SFC64's state for more lanes would not fit AVX2's registers
# With its lanes in this order, AVX2 splits words in one instruction. The order is its own inverse.
_SWAP = (0, 1, 4, 5, 2, 3, 6, 7)
_LOW = 0xFFFFFFFF


def stream_key(seed: int, purpose: str) -> int:
    """Return the 64-bit Philox key of a stream."""
    digest = hashlib.blake2b(f"{seed}:{purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


@traced
def philox(key: Any, path: Vector, event: Any, use: Any) -> tuple[Vector, Vector]:
    """Return the Philox block at the counter (path, event, use), as two 64-bit words a lane."""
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
    """Return the next output of SFC64, and its new state a, b and c."""
    word = a + count + b
    return word, b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word


def _bits_of(number: float) -> int:
    """Return the bits of a double. Putting a word into the last of them is quicker than a conversion."""
    return int(np.float64(number).view(np.int64))


@traced
def fraction(word: Vector) -> Vector:
    """Return a uniform on (0, 1) from the top half of a 64-bit word."""
    return reinterpret((word >> 32) | _bits_of(2.0**20), F64) - (2.0**20 - 2.0**-33)


@traced
def low_half(word: Vector) -> Vector:
    return shuffle(reinterpret(word, I32), range(0, 2 * word.width, 2))


@traced
def tail(leading: Vector, word: Vector) -> Vector:
    """Return the tail (k + fraction(word)) / 2^32, where k is the signed low half of `leading`."""
    whole = reinterpret((leading & _LOW) ^ _bits_of(2.0**52 + 2**31), F64) - (2.0**52 + 2**31)
    return convert(whole + fraction(word), F32) * 2.0**-32


@traced
def _halves(word: Vector) -> tuple[Vector, Vector]:
    """Split 64-bit words, whose lanes are in the order _SWAP, into low and high halves."""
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
    """Return the tails of these words, with 32 more bits from `word` where they are small."""
    leading = convert(convert(reinterpret(bits, F32), I32), I64)
    return where(_is_far(bits), tail(leading, word), _coarse_tail(bits))


@traced
def _load_half(array: Any, index: Any) -> Vector:
    return read(array, index, HALF)


@traced
def _broadcast_half(value: Any) -> Vector:
    return spread(value, value.element, HALF)


@Kernel
def seed_paths(batch: Batch, key: int, path: Longs, a: Longs, b: Longs, c: Longs) -> None:
    """Fill the rows a, b and c with each path's first SFC64 state."""
    for lane in range(0, batch.paths, WIDTH):
        number = load(path, lane)
        first, second = philox(key, number, 0, SEEDING)
        store(a, lane, first)
        store(b, lane, second)
        store(c, lane, philox(key, number, 0, SEEDING + 1)[0])


@helper
def more_bits(batch: Batch, key: int, path: Longs, at: int) -> Vector:
    """Return 64 more random bits for the events at this place in the tile."""
    return philox(key, load(path, batch.lane), batch.done + at // WIDTH, MORE_BITS)[0]


@traced
def _load_state(a: Longs, b: Longs, c: Longs, lane: int) -> tuple[Vector, ...]:
    return tuple(shuffle(_load_half(row, lane), _SWAP) for row in (a, b, c))


@traced
def _store_state(a: Longs, b: Longs, c: Longs, lane: int, x: Vector, y: Vector, z: Vector) -> None:
    for row, state in ((a, x), (b, y), (c, z)):
        store(row, lane, shuffle(state, _SWAP))


@Kernel
def draw_words(batch: Batch, a: Longs, b: Longs, c: Longs, out: Ints) -> None:
    """Write a 32-bit word for each event: the low half of an output, then its high half."""
    for half in range(0, WIDTH, HALF):
        x, y, z = _load_state(a, b, c, batch.lane + half)
        count = _broadcast_half(batch.done // 2)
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
    """Write a tail for each event, from the same words as `draw_words`."""
    common = _broadcast_half(np.int32(-1))
    for half in range(0, WIDTH, HALF):
        x, y, z = _load_state(a, b, c, batch.lane + half)
        count = _broadcast_half(batch.done // 2)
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
