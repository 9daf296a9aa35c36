import numpy as np
import pytest
from scipy import stats
from tiles import batch, record

from ruindist.core.arrays import Longs
from ruindist.kernels.compiler.kernel import Kernel
from ruindist.kernels.compiler.vector import WIDTH, load, store
from ruindist.kernels.random import choices, streams
from ruindist.kernels.random.streams import philox
from ruindist.model.draws import draw_outcomes


@Kernel
def philox_blocks(key: int, path: Longs, event: int, use: int, low: Longs, high: Longs) -> None:
    first, second = philox(key, load(path, 0), event, use)
    store(low, 0, first)
    store(high, 0, second)


def block(key, path, event, use):
    low, high = np.zeros((2, WIDTH), np.int64)
    philox_blocks(key, np.full(WIDTH, path, np.uint64).view(np.int64), event, use, low, high)
    return int(low.view(np.uint64)[0]), int(high.view(np.uint64)[0])


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # Random123's known answers for philox4x32-10
        ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            "243f6a88 85a308d3 13198a2e 03707344",
            "a4093822 299f31d0",
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_gives_the_known_answers(counter, key, expected):
    c, k, e = (
        np.array([int(word, 16) for word in text.split()], "<u4")
        for text in (counter, key, expected)
    )
    assert block(k.view("<i8")[0], c.view("<u8")[0], c[2], c[3]) == tuple(e.view("<u8"))


@pytest.mark.parametrize("schedule", [(32,), (4, 32, 12)])
def test_a_paths_words_are_those_of_numpys_sfc64(schedule):
    paths, key = range(2**40, 2**40 + 70), streams.stream_key(7, "test")
    (words,) = record(lambda program: [program.words("test")], paths, 100, 7, schedule)
    for path, drawn in zip(paths, words, strict=True):
        generator, state = (
            np.random.SFC64(),
            [*block(key, path, 0, 0), block(key, path, 0, 1)[0], 0],
        )
        generator.state = generator.state | {"state": {"state": np.array(state, np.uint64)}}
        np.testing.assert_array_equal(drawn, generator.random_raw(50).view("<i4"))


def test_tails_are_the_words_with_more_bits_where_they_are_far():
    words, tails = record(lambda program: [program.words("x"), program.tails("x")], 20_000, 64)
    far = np.abs(words) < 2**17
    np.testing.assert_array_equal(tails[~far], np.float32(words[~far]) / 2**32)
    assert far.sum() > 50
    key = streams.stream_key(1, "x")
    more = np.array([block(key, path, event, 2)[0] >> 32 for path, event in np.argwhere(far)])
    np.testing.assert_array_equal(
        tails[far], np.float32((words[far] + (more + 0.5) / 2**32) / 2**32)
    )


@pytest.mark.parametrize("word", [0, -1, 1])
def test_the_farthest_words_are_refined_too(word):
    state, tails = np.zeros((3, WIDTH), np.int64), np.zeros(4 * WIDTH, np.float32)
    state[0] = word % 2**32  # the first output is a + b
    streams.draw_tails(batch(size=tails.size), 5, np.arange(WIDTH), *state, tails)
    below_the_point = tails[:WIDTH].astype(float) * 2**32 - word
    assert ((below_the_point > 0) & (below_the_point < 1)).all()
    assert np.unique(below_the_point).size == WIDTH


def test_neighbouring_paths_events_purposes_and_seeds_are_independent():
    one, other = record(lambda program: [program.words("one"), program.words("other")], 20_000, 32)
    (next_seed,) = record(lambda program: [program.words("one")], 20_000, 32, seed=2)
    for x, y in [
        (one, other),
        (one, next_seed),
        (one[::2], one[1::2]),
        (one[:, ::2], one[:, 1::2]),
    ]:
        counts, *_ = np.histogram2d(x.ravel(), y.ravel(), 32, [[-(2**31), 2**31]] * 2)
        assert abs(stats.chisquare(counts.ravel()).statistic - 1023) < 4.5 * np.sqrt(2 * 1023)


@pytest.mark.parametrize("count", [2, 5, 40])
def test_an_outcome_is_the_inverse_of_its_word(count):
    weights = np.random.default_rng(count).random(count) * (np.arange(count) % 3 != 2)
    words, outcomes = record(
        lambda p: [p.words("x"), draw_outcomes(p, "x", weights).tile], 2000, 32
    )
    expected = np.searchsorted(np.cumsum(weights) / weights.sum(), (words + 2**31 + 0.5) / 2**32)
    np.testing.assert_array_equal(outcomes, expected)


def test_a_chance_below_one_word_is_still_met():
    quarter_word, drawn = 2.0**-34, []
    wholes, fractions = choices.cuts([0.5, quarter_word, 0.5 - quarter_word])
    words, out = np.zeros((2, 512), np.int32)  # the word in which the rare outcome lies
    for start in range(0, 640, WIDTH):
        choices.choose(
            batch(size=512), 1, np.arange(start, start + WIDTH), words, 3, 1, wholes, fractions, out
        )
        drawn.append(out.copy())
    assert set(np.unique(drawn)) == {1, 2}
    assert abs(np.mean(np.equal(drawn, 1)) - 0.25) < 4.5 * np.sqrt(0.25 * 0.75 / np.size(drawn))
