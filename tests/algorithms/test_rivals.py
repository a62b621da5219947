"""Each rival's operators against its equations in plain NumPy, one member at a time."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxdispatch as jd
from jaxdispatch.algorithms import ga, gwo, jaya, lshade, tlbo
from jaxdispatch.algorithms.parts.store import Store
from jaxdispatch.algorithms.parts.swarm import Points, fittest
from jaxdispatch.core.fast import ascending, in_blocks
from jaxdispatch.core.random import stream

pytestmark = pytest.mark.usefixtures("double")

BOX = {"p_min": [-50] * 5, "p_max": 100, "cost_const": 0, "cost_linear": 1, "cost_quad": 0}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def members(rng):
    return Points(jnp.asarray(rng.uniform(-50, 100, (8, 5))), jnp.asarray(rng.uniform(size=8)))


def test_wolves_go_to_the_mean_of_three_points(rng, members):
    x, (r1, r2) = np.array(members.position), rng.uniform(size=(2, 3, 8, 5))
    leaders, plain = x[:3] + 1, np.zeros((8, 5))
    for k, i in itertools.product(range(3), range(8)):
        big_a, big_c = 2 * 1.3 * r1[k, i] - 1.3, 2 * r2[k, i]
        plain[i] += (leaders[k] - big_a * abs(big_c * leaders[k] - x[i])) / 3
    np.testing.assert_allclose(gwo.hunt(x, leaders, 1.3, r1, r2), plain)


def test_the_fittest_of_old_and_new_are_kept_in_order(members):
    others = Points(members.position + 1, members.fitness[::-1] + 0.01)
    fitness = np.concatenate([members.fitness, others.fitness])
    order, kept = np.argsort(fitness)[:3], fittest(3, members, others)
    np.testing.assert_array_equal(kept.fitness, fitness[order])
    np.testing.assert_array_equal(kept.position, np.concatenate([members[0], others[0]])[order])


@pytest.mark.parametrize("double_", [True, False])
def test_sorting_tells_apart_costs_near_the_least(rng, double_):
    with jd.float64(double_):
        x = jnp.asarray([*(1e5 + rng.permutation(50) * (1e-9 if double_ else 0.01)), np.inf, 1e9])
        np.testing.assert_array_equal(ascending(x), np.argsort(x, stable=True))


def test_whales_encircle_search_or_spiral(rng):
    x, best, draws = rng.uniform(0, 99, (40, 5)), rng.uniform(0, 99, 5), rng.uniform(size=(5, 40))
    found, kinds = jd.WOA(spiral=0.7).swim(jnp.asarray(x), best, 1.8, *draws), set()
    for own, new, (r1, r2, turn, p, other) in zip(x, found, draws.T, strict=True):
        big_a, big_c, place = 2 * 1.8 * r1 - 1.8, 2 * r2, 2 * turn - 1
        if p >= 0.5:
            plain = abs(best - own) * np.exp(0.7 * place) * np.cos(2 * np.pi * place) + best
        else:
            prey = best if abs(big_a) < 1 else x[int(other * 40)]
            plain = prey - big_a * abs(big_c * prey - own)
        kinds.add((p >= 0.5, p < 0.5 and abs(big_a) < 1))
        np.testing.assert_allclose(new, plain)
    assert len(kinds) == 3


def test_jaya_and_the_two_phases_of_tlbo(rng, members):
    (x, fitness), (r1, r2) = map(np.array, members), rng.uniform(size=(2, 8, 5))
    best, worst = x[fitness.argmin()], x[fitness.argmax()]
    factor, partner = rng.integers(1, 3, 8), (np.arange(8) + 3) % 8
    found = (
        jaya.strive(members, r1, r2),
        tlbo.teach(members, r1, factor),
        tlbo.learn(members, r2, partner),
    )
    for i, j in enumerate(partner):
        plain = (
            x[i] + r1[i] * (best - abs(x[i])) - r2[i] * (worst - abs(x[i])),
            x[i] + r1[i] * (best - factor[i] * x.mean(axis=0)),
            x[i] + r2[i] * (x[i] - x[j] if fitness[i] < fitness[j] else x[j] - x[i]),
        )
        np.testing.assert_allclose([moved[i] for moved in found], plain)


def test_simulated_binary_crossover_and_polynomial_mutation(rng):
    (x1, x2), (u, way), chance = (
        rng.uniform(0, 99, (2, 30, 5)),
        rng.uniform(size=(2, 30, 5)),
        rng.uniform(size=30),
    )
    algorithm = jd.GA(crossover_index=3, mutation_index=9, mutations=2, crossover=0.8)
    first, second = np.array(algorithm.cross(x1, x2, chance, u, way))
    mutated = np.array(algorithm.mutate(jd.load(BOX, demand=1), x1, u, way))
    for at in np.ndindex(30, 5):
        beta = (2 * u[at]) ** 0.25 if u[at] <= 0.5 else (1 / (2 * (1 - u[at]))) ** 0.25
        near = [((1 + s * beta) * x1[at] + (1 - s * beta) * x2[at]) / 2 for s in (1, -1)]
        plain = near if way[at] < 0.25 else near[::-1]
        crossed = chance[at[0]] < 0.8 and way[at] < 0.5
        assert [first[at], second[at]] == pytest.approx(
            plain if crossed else [x1[at], x2[at]], abs=1e-4
        )
        delta = (2 * u[at]) ** 0.1 - 1 if u[at] < 0.5 else 1 - (2 * (1 - u[at])) ** 0.1
        assert mutated[at] == pytest.approx(x1[at] + 150 * delta * (way[at] < 2 / 5), abs=1e-4)


def test_a_tournament_takes_the_fitter_of_two(rng, members):
    a, b = rng.uniform(size=(2, 20))
    pairs = np.array([a * 8, b * 8], int).T
    winners = [min(pair, key=lambda at: members.fitness[at]) for pair in pairs]
    np.testing.assert_array_equal(ga.tournament(members, a, b), np.array(members.position)[winners])


def test_l_shade_draws_f_and_cr_by_their_laws(rng):
    memory = lshade.Memory(jnp.array([0.3, 0.3]), jnp.array([0.6, lshade.TERMINAL]), 0)
    weight, crossover = map(np.array, lshade.drawn(memory, *rng.uniform(size=(3, 8000))))
    plain = 0.3 + 0.1 * rng.standard_cauchy(8000)
    assert stats.ks_2samp(weight, np.minimum(plain[plain > 0], 1)).pvalue > 1e-3
    assert (crossover == 0).mean() == pytest.approx(0.5, abs=0.02)
    assert stats.kstest(crossover[crossover > 0], stats.norm(0.6, 0.1).cdf).pvalue > 1e-3


def test_l_shade_remembers_weighted_lehmer_means():
    memory = lshade.Memory(jnp.full(2, 0.5), jnp.full(2, 0.5), jnp.int32(1))
    gain, values = jnp.array([1.0, 0, 3]), jnp.array([0.2, 0.9, 0.6])
    new = lshade.remembered(memory, gain, values, 0 * values)
    assert new.weight.tolist() == pytest.approx([0.5, (0.04 + 3 * 0.36) / (0.2 + 3 * 0.6)])
    assert (new.crossover.tolist(), new.turn) == ([0.5, lshade.TERMINAL], 0)
    unchanged = lshade.remembered(memory, 0 * gain, values, values)
    assert (unchanged.weight.tolist(), unchanged.turn) == ([0.5, 0.5], 1)


def test_l_shade_s_trials_are_current_to_pbest(members):
    problem, store = jd.load(BOX, demand=1), Store.of(members, 4)
    store = store._replace(rows=store.rows.at[store.archive[0]].set(7.0), archived=jnp.int32(1))
    x, rank, ones = np.array(store.member(jnp.arange(6))), jnp.arange(60) % 6, jnp.ones(60)
    trials = jd.LSHADE().trials(
        problem, store, rank, 6, 9, 0.7 * ones, ones, stream(jax.random.key(0))
    )
    pool, used = [*x, np.full(5, 7.0)], set()
    for i, trial in zip(rank.tolist(), np.array(trials), strict=True):
        fits = []
        for top, r1, r2 in itertools.product(range(2), range(6), range(7)):
            v = x[i] + 0.7 * (x[top] - x[i]) + 0.7 * (x[r1] - pool[r2])
            v = np.where(v < -50, (x[i] - 50) / 2, np.where(v > 100, (x[i] + 100) / 2, v))
            fits += [r2] * (len({i, r1, r2}) == 3 and np.allclose(v, trial))
        assert fits
        used |= set(fits)
    assert used == set(range(7))


def test_the_store_is_a_list_of_members_and_a_bounded_archive(rng):
    fitness = rng.uniform(size=12)  # each position is its own fitness
    store, plain = (
        Store.of(Points(jnp.asarray(fitness[:, None]), jnp.asarray(fitness)), 9),
        sorted(fitness),
    )
    select, replaced = jax.jit(Store.after_selection), set()
    for size in (12, 12, 10, 9, 7, 7, 5, 4):
        trials, room = rng.uniform(size=12) * size / 12, round(0.7 * size)
        store = store.with_trials(jnp.arange(12), trials[:, None])
        held, store = (
            min(int(store.archived), room),
            select(store, trials, size, room, rng.uniform()),
        )
        beaten = {old for old, new in zip(plain[:size], trials, strict=False) if new < old}
        plain, replaced = sorted(np.minimum(plain[:size], trials[:size])), replaced | beaten
        assert (
            store.member(jnp.arange(size)).ravel().tolist()
            == plain
            == store.fitness[:size].tolist()
        )
        archive = set(store.rows[store.archive[: store.archived]].ravel().tolist())
        assert len(archive) == min(held + len(beaten), room) and archive <= replaced
        assert len(archive & beaten) == min(len(beaten), room)
        assert sorted(np.concatenate([store.members, store.spare, store.archive])) == list(
            range(33)
        )


def test_blocks_cover_the_living_members(form):
    def work(indices, seen):
        return seen + len(indices), jnp.stack([2.0 * indices])

    seen, results = jax.vmap(lambda count: in_blocks(count, 100, work, 0))(jnp.array([3, 40]))
    assert seen.tolist() == [64 if form == "cpu" else 100] * 2
    np.testing.assert_array_equal(results[1, 0, :40], 2 * np.arange(40))


def test_l_shade_shrinks_linearly_in_its_true_count_of_evaluations():
    options = {"runs": 2, "evaluations": 6000, "history": 1000, "optimum": False}
    result = jd.study(jd.load("sinha13"), "l-shade", **options)[0]
    spent = result.history_evaluations
    sizes, before = np.diff(spent), spent[:-1] - 234
    assert spent[0] == sizes[0] == 18 * 13 and sizes[-1] == 4 and 5900 < spent[-1] <= 6000
    np.testing.assert_allclose(sizes, 234 + (4 - 234) * before / before[-1], atol=1.5)
    assert spent[-1] == jd.LSHADE().evaluations(jd.load("sinha13"), len(sizes))
