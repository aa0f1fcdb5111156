import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from explicit import Archive
from explicit.search.compiled_archiver import Archives

# Few distinct values, so that ties and equivalent sets are common.
values = st.sampled_from([0.0, 1.0, 2.0, 3.0, 4.0] * 8 + [np.nan, np.inf])
violations = arrays(float, 20, elements=st.sampled_from([0.0, 0.0, 0.5, 1.0, np.nan]))


def brute_force(outcomes, violation):
    def below(a, b):
        return all(any((x <= y).all() for y in outcomes[b]) for x in outcomes[a])

    def beats(a, b):
        if violation[a] != violation[b]:
            return violation[a] < violation[b]
        return below(a, b) and not below(b, a)

    valid = [i for i in range(len(outcomes)) if np.isfinite(outcomes[i].sum() + violation[i])]
    return [b for b in valid if not any(beats(a, b) for a in valid)]


@given(
    arrays(float, (20, 3, 2), elements=values, fill=st.nothing()),
    violations,
    st.permutations(range(20)),
)
def test_unbounded_archives_equal_brute_force_in_any_order(outcomes, violation, order):
    plain, fast = Archive(), Archives(1, None, 1, 3, 2)
    for index in order + order[:5]:
        plain.add([index], outcomes[index], violation[index])
        fast.add(np.array([[[index]]]), outcomes[index], violation[[index]])
    expected = brute_force(outcomes, violation)
    assert sorted(plain.plans.ravel()) == expected
    assert sorted(fast.plans[0, : fast.counts[0], 0]) == expected


@pytest.mark.parametrize(("scenarios", "objectives"), [(3, 2), (2, 3), (2, 1)])
@given(st.integers(0, 10**6), st.integers(1, 7), st.booleans())
def test_the_compiled_archiver_keeps_what_the_plain_one_does(
    scenarios, objectives, seed, size, ties
):
    rng = np.random.default_rng(seed)
    outcomes = rng.dirichlet(np.ones(objectives), (2, 40, 1)) + 0.15 * rng.random(
        (2, 40, scenarios, objectives)
    )
    outcomes = outcomes.round(1) if ties else outcomes
    plans, violation = rng.random((2, 40, 1)), np.maximum(rng.integers(-9, 3, (2, 40)), 0.0)
    fast = Archives(2, size, 1, scenarios, objectives)
    admitted = fast.add(plans, outcomes, violation)
    for node in range(2):
        plain = Archive(size)
        assert (
            list(map(plain.add, plans[node], outcomes[node], violation[node]))
            == admitted[node].tolist()
        )
        assert fast.plans[node, : fast.counts[node]].tolist() == plain.plans.tolist()
        assert fast.outcomes[node, : fast.counts[node]].tolist() == plain.outcomes.tolist()


@pytest.mark.parametrize("objectives", [2, 3])
def test_a_capped_archive_keeps_the_extremes_and_a_spread(objectives):
    rng = np.random.default_rng(0)
    crowded = rng.dirichlet(np.ones(objectives) * 200, 400)
    points = rng.permutation(np.vstack([crowded, rng.dirichlet(np.ones(objectives), 200)]))
    archive = Archive(12)
    for point in points:
        archive.add(point, point * 1000 ** np.arange(objectives))
    assert len(archive) == 12
    assert archive.plans.min(axis=0).tolist() == points.min(axis=0).tolist()
    farthest = np.abs(points[:, None] - archive.plans).max(axis=2).min(axis=1).max()
    assert farthest < (0.08 if objectives == 2 else 0.3)
