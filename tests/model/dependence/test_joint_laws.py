"""Each joint law against its distribution function, or against its story told in NumPy."""

import numpy as np
import pytest
from scipy import stats
from support import UNIT, assert_near, write
from tiles import cashflows

import ruindist as rd
from ruindist.model.dependence import phase_walks

PATHS, EVENTS = 12_500, 32
DRAWS = PATHS * EVENTS
UNIFORM = rd.Uniform(min=0, max=1)
CORRELATION = [[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]]


def model_of(claims, lines=2):
    return rd.Model(
        lines=list("abcd"[:lines]), arrivals=rd.Poisson(rate=1), claims=claims, premium=1
    )


def sample(claims, lines=2):
    return cashflows(model_of(claims, lines), PATHS, EVENTS)[2].reshape(-1, lines)


def clayton(theta):
    return lambda u: max((u**-theta).sum() - len(u) + 1, 0) ** (-1 / theta)


def gumbel(theta):
    return lambda u: np.exp(-(((-np.log(u)) ** theta).sum() ** (1 / theta)))


def gaussian(u):
    return stats.multivariate_normal.cdf(
        stats.norm.ppf(u.clip(max=1 - 1e-15)), cov=CORRELATION, rng=1, abseps=1e-7
    )


def student(u):
    corner = stats.t.ppf(u.clip(max=1 - 1e-15), 2.5)
    return stats.multivariate_t.cdf(
        corner, shape=CORRELATION, df=2.5, random_state=1, maxpts=200_000
    )


@pytest.mark.parametrize(
    ("keys", "lines", "copula"),
    [
        ({"family": "gaussian", "correlation": CORRELATION}, 3, gaussian),
        ({"family": "gaussian", "correlation": 1}, 3, np.min),
        ({"family": "t", "correlation": CORRELATION, "df": 2.5}, 3, student),
        *(({"family": "clayton", "theta": theta}, 3, clayton(theta)) for theta in (0.01, 2, 60)),
        *(({"family": "clayton", "theta": theta}, 2, clayton(theta)) for theta in (-0.5, -1)),
        ({"family": "clayton", "theta": 0}, 2, np.prod),
        *(({"family": "gumbel", "theta": theta}, 3, gumbel(theta)) for theta in (1, 1.01, 2, 30)),
        *(
            ({"family": "fgm", "theta": a}, 2, lambda u, a=a: u.prod() * (1 + a * (1 - u).prod()))
            for a in (-1, 0.6)
        ),
        ({"family": "comonotone"}, 3, np.min),
    ],
    ids=lambda x: "-".join(map(str, x.values()))[:14] if isinstance(x, dict) else "",
)
def test_a_copula_has_its_distribution_function_in_the_middle_and_both_corners(keys, lines, copula):
    u = sample(rd.Copula(**keys, marginals=UNIFORM), lines)
    for corner in np.array(
        [
            [0.5, 0.5, 0.5],
            [0.2, 0.9, 0.6],
            [0.003, 0.003, 1],
            [1, 0.001, 1],
            [0.997, 0.997, 1],
            [1, 0.999, 1],
        ]
    ):
        assert_near((u <= corner[:lines]).all(axis=1).mean(), copula(corner[:lines]), DRAWS)


@pytest.mark.parametrize(
    "keys",
    [
        {"family": "gaussian", "correlation": 0.01},
        {"family": "clayton", "theta": 0.001},
        {"family": "gumbel", "theta": 1.0001},
    ],
)
def test_weak_dependence_stays_coupled_with_independence(keys):
    gaps = sample(rd.Copula(**keys, marginals=UNIFORM)) - sample(UNIFORM)
    assert np.abs(gaps).mean() < 0.02


def assert_alike(ours, theirs):
    for level in (0.1, 0.5, 0.95):
        corner = np.quantile(theirs, level, axis=0)

        def shares(x, corner=corner):
            return [
                *(x > corner).mean(axis=0),
                (x > corner).all(axis=1).mean(),
                (x[:, 0] > x[:, -1] * (1 + 1e-9)).mean(),
            ]

        assert_near(shares(ours), shares(theirs), len(ours), len(theirs))


def earned(rng, initial, rates, rewards):
    phase, total = rng.choice(len(initial), DRAWS, p=initial), np.zeros((DRAWS, rewards.shape[1]))
    jumps, rows = (
        np.cumsum(rates / -np.diag(rates)[:, None] + np.eye(len(rates)), axis=1),
        np.arange(DRAWS),
    )
    while rows.size:
        total[rows] += (rng.exponential(size=rows.size) / -np.diag(rates)[phase])[
            :, None
        ] * rewards[phase]
        phase = (rng.random(rows.size)[:, None] > jumps[phase]).sum(axis=1)
        rows, phase = rows[phase < len(rates)], phase[phase < len(rates)]
    return total


def test_kulkarnis_law_with_cycles_and_idle_phases():
    initial, rewards = [0.3, 0.7, 0], np.array([[1, 0], [0, 0], [0.5, 2]])
    rates = np.array([[-2, 1, 0.5], [3, -4, 0.5], [1, 1, -3]])
    law = rd.MultivariatePhaseType(initial=initial, rates=rates, rewards=rewards)
    theirs = earned(np.random.default_rng(1), initial, rates, rewards)
    assert_alike(sample(law), theirs)
    assert (
        np.abs(model_of(law).claim_rates() - theirs.mean(axis=0))
        < 4.5 * theirs.std(axis=0) / np.sqrt(DRAWS)
    ).all()


def test_assafs_form_gives_marshall_and_olkins_law():
    law = rd.Assaf(
        initial=[1, 0, 0], rates=[[-3.5, 1, 2], [0, -2.5, 0], [0, 0, -1.5]], ended=[[1], [2]]
    )
    one, other, both = np.random.default_rng(2).exponential([[1], [0.5], [2]], (3, DRAWS))
    assert_alike(sample(law), np.column_stack([np.minimum(one, both), np.minimum(other, both)]))


def load_sharing(rng, shapes, before, after):
    """What is left of the survivor's life runs at its new pace."""
    lives = rng.gamma(shapes, size=(DRAWS, 2)) / before
    first = lives.min(axis=1, keepdims=True)
    return first + (lives - first) * np.divide(before, after)


def test_freund_and_becker_roux_share_a_load():
    rng = np.random.default_rng(3)
    assert_alike(
        sample(rd.Freund(rates=[[1, 2], [5, 0.5]])), load_sharing(rng, [1, 1], [1, 2], [5, 0.5])
    )
    law = rd.BeckerRoux(shocks=[3, 2], rates=[2, 1], later_rates=[6, 0.4])
    assert_alike(sample(law), load_sharing(rng, [3, 2], [2, 1], [6, 0.4]))


def test_a_mixture_of_joint_laws_picks_one_for_all_lines():
    together = rd.Copula(family="comonotone", marginals=[UNIT, rd.Exponential(mean=2)])
    law = rd.Mixture(
        weights=[0.3, 0.5, 0.2],
        laws=[together, [UNIT, rd.Constant(value=1)], UNIFORM],
        limit=[2, np.inf],
    )
    rng = np.random.default_rng(4)
    size, pick = rng.exponential(size=(DRAWS, 1)), rng.random((DRAWS, 1))
    theirs = np.where(
        pick < 0.3,
        size * [1, 2],
        np.where(pick < 0.8, size * [1, 0] + [0, 1], rng.random((DRAWS, 2))),
    )
    assert_alike(sample(law), np.minimum(theirs, [2, np.inf]))
    np.testing.assert_allclose(model_of(law).claim_rates(), [0.8 * (1 - np.exp(-2)) + 0.1, 1.2])


def test_a_shock_may_bring_its_own_claims():
    storm = rd.Copula(
        family="comonotone", marginals=[rd.Uniform(min=10, max=20), rd.Uniform(min=30, max=40)]
    )
    shocks = [rd.Shock(lines=["a", "b"], rate=3), rd.Shock(lines=["c", "a"], rate=1, claims=storm)]
    model = rd.Model(
        lines=list("abc"),
        arrivals=rd.CommonShock(shocks=shocks),
        claims=rd.Constant(value=1),
        loading=0,
    )
    claims = cashflows(model, PATHS, EVENTS)[2].reshape(-1, 3)
    stormy = claims[:, 2] > 0
    assert_near(stormy.mean(), 0.25, DRAWS)
    assert (claims[~stormy] == [1, 1, 0]).all()
    np.testing.assert_allclose(
        claims[stormy, :2], np.c_[claims[stormy, 2] + 20, 0 * claims[stormy, 1]], rtol=1e-6
    )
    np.testing.assert_allclose(model.premium_rates(), [[38, 3, 15]])


def test_switching_and_independent_sequences_follow_their_stories():
    severe = rd.Gamma(shape=5, rate=1)
    law = rd.SwitchingSequence(
        regular=UNIT, severe=severe, first_regular=0.7, stay_regular="1 - 0.4 / n", stay_severe=0.8
    )
    ours, rng = cashflows(model_of(law, 1), 100_000, 34)[2][..., 0], np.random.default_rng(5)
    is_regular, theirs = rng.random(100_000) < 0.7, []
    for n in range(1, 35):
        theirs.append(rng.gamma(np.where(is_regular, 1, 5)))
        is_regular = rng.random(100_000) < np.where(is_regular, 1 - 0.4 / n, 0.2)
    for first in (0, 1, 31):
        assert_alike(ours[:, first : first + 2], np.column_stack(theirs[first : first + 2]))
    ours = cashflows(model_of(rd.IndependentSequence(laws=[severe, UNIT]), 1), 100_000, 3)[2][
        ..., 0
    ]
    assert_alike(ours, rng.gamma([5, 1, 1], size=(100_000, 3)))


def test_a_sequence_with_no_one_long_run_is_simulated_to_a_horizon():
    law = rd.SwitchingSequence(
        regular=UNIT,
        severe=rd.Exponential(mean=2),
        first_regular=0.5,
        stay_regular=1,
        stay_severe=1,
    )
    cube = rd.simulate(model_of(law, 1), capital=0, events=1)
    assert_near(cube.probability.item(), (1 / 2 + 2 / 3) / 2, 100_000)


def test_a_staged_sequence_follows_its_story():
    restart, last = np.array([[0.9, 0.1], [0.3, 0.7]]), [0, 1]
    law = rd.StagedSequence(
        initial=[1, 0, 0], rate="1 + 1 / n", advance=0.6, restart=restart, last_restart=last
    )
    rng, start, theirs = np.random.default_rng(6), np.zeros(100_000, int), []
    for n in (1, 2, 3):
        end = np.minimum(start + rng.geometric(0.4, start.size) - 1, 2)
        theirs.append(rng.gamma(end - start + 1) / (1 + 1 / n))
        start = (rng.random(start.size) > np.vstack([restart, last])[end, 0]).astype(int)
    assert_alike(cashflows(model_of(law, 1), 100_000, 3)[2][..., 0], np.column_stack(theirs))


ROWS = [[1.5, 0], [0, 2.25], [1200.5, 3]]


@pytest.mark.parametrize(
    "content",
    [
        b"Date,Motor,Fire\nx,1.5,0\ny,0,2.25\nz,1200.5,3\n",
        "Claims, 2024\r\n\r\nfire ;DATE; motor\r\n0;x;1,5\r\n\r\n2,25;y;0\r\n3;é;1200,5\r\n;;\r\n".encode(
            "cp1252"
        ),
        '"Motor"\t"Fire"\n1.5\t0\n0\t2.25\n1.2005e3\t3'.encode("utf-16"),
    ],
)
def test_rows_of_a_file_are_resampled_whole(tmp_path, content):
    (tmp_path / "claims.csv").write_bytes(content)
    rows, counts = np.unique(
        sample(rd.Empirical(file=tmp_path / "claims.csv", columns=["Motor", "Fire"])),
        axis=0,
        return_counts=True,
    )
    assert rows.tolist() == sorted(ROWS)
    assert_near(counts / DRAWS, [1 / 3] * 3, DRAWS)


def test_a_data_file_is_found_beside_the_study_and_is_part_of_its_identity(tmp_path, study):
    write(
        study,
        study.read_text().replace(
            '"exponential", mean = 1', '"empirical", file = "claims.csv", columns = ["x"]'
        ),
    )
    write(tmp_path / "claims.csv", "x\n0.5\n1.5\n")
    rd.simulate(rd.load_study(study), paths=10, store=tmp_path / "out")
    write(tmp_path / "claims.csv", "x\n0.5\n1.75\n")
    with pytest.raises(rd.StoreError, match=r"model\.claims\.values\.digest"):
        rd.simulate(rd.load_study(study), paths=20, store=tmp_path / "out")


def test_drawing_jumps_in_advance_changes_no_claim(monkeypatch):
    laws = [UNIT, rd.Gamma(shape=4, rate=1)]
    model = model_of(rd.IndependentSequence(laws=laws), 1)
    in_advance = cashflows(model, 40, 70)[2]
    monkeypatch.setattr(phase_walks, "_COMMON", 2.0)
    np.testing.assert_array_equal(cashflows(model, 40, 70)[2], in_advance)
    assert abs(in_advance[:, 1:].mean() - 4) < 4.5 * 2 / np.sqrt(40 * 69)
