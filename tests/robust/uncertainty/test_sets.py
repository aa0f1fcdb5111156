import numpy as np
import pytest
from scipy.stats import chi2

from ocp import Problem
from robust import Box, Ellipsoid, Samples


def problem_with(size):
    problem = Problem()
    a, b = problem.parameter("a", default=0), problem.parameter("b", size=size, default=0)
    problem.minimize("cost", terminal=(problem.control("u") - a - b[0]) ** 2)
    return problem


def rows(uncertainty, size=1):
    return np.column_stack(list(uncertainty.scenarios(problem_with(size)).values()))


def test_a_box_has_zero_and_its_vertices():
    box = Box(a=(-1, 2), b=(0, 3))
    assert rows(box).tolist() == [[0, 0], [-1, 0], [-1, 3], [2, 0], [2, 3]]
    assert rows(Box({"b[1]": (-1, 1)}), 2).tolist() == [[0, 0], [0, -1], [0, 1]]
    assert len(rows(Box(a=(-1, 1), b=(-1, 1)).sampled("grid", 3))) == 9
    sobol = rows(box.sampled("sobol", 10))
    assert len(sobol) == 11
    assert ((sobol >= [-1, 0]) & (sobol <= [2, 3])).all()


def test_twelve_quantities_need_few_scenarios_and_every_pair_meets_its_corners():
    offsets = rows(Box(b=(-1, 1)), 12)
    assert len(offsets) == 33
    for first, second in zip(*np.triu_indices(12, 1), strict=True):
        assert len({tuple(row) for row in offsets[1:, [first, second]]}) == 4
    assert len(rows(Box(b=(-1, 1)).sampled("vertices"), 12)) == 4097
    with pytest.raises(ValueError, match="limit is 10,000"):
        rows(Box(b=(-1, 1)).sampled("grid", 3), 12)


def test_an_ellipsoid_from_a_covariance_holds_its_confidence():
    covariance = np.array([[4e-12, 1e-6], [1e-6, 1.0]])
    ellipsoid = Ellipsoid.from_covariance(["a", "b"], covariance, confidence=0.9)

    def squared_radii(offsets):
        return np.einsum("ij,ji->i", offsets, np.linalg.solve(covariance, offsets.T)) / chi2.ppf(
            0.9, 2
        )

    assert squared_radii(rows(ellipsoid)) == pytest.approx([0, 1, 1, 1, 1])
    rng, problem = np.random.default_rng(0), problem_with(1)
    drawn = squared_radii(
        np.array([list(ellipsoid.draw(problem, rng).values()) for _ in range(400)])
    )
    assert drawn.max() <= 1
    assert drawn.mean() == pytest.approx(0.5, abs=0.05)


def test_radii_and_samples():
    assert rows(Ellipsoid(a=2, b=3)).tolist() == [[0, 0], [-2, 0], [0, -3], [2, 0], [0, 3]]
    assert rows(Samples(a=[1, 2, 1], b=[3, 4, 3])).tolist() == [[0, 0], [1, 3], [2, 4], [1, 3]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Box(a=(0.9, 1.1)), "must contain zero.*offsets"),
        (lambda: Box(a=(1, -1)), "crossed"),
        (lambda: Box(a=0.1), "must be a pair"),
        (lambda: Box(a=(-np.inf, 0)), "finite"),
        (lambda: Box(aa=(-1, 1)), "Did you mean 'a'"),
        (lambda: Box(u=(-1, 1)), "Unknown state or parameter 'u'"),
        (lambda: Box({"b": (-1, 1), "b[0]": (-1, 1)}), "given twice"),
        (lambda: Ellipsoid(a=-1), "negative"),
        (lambda: Ellipsoid.from_covariance(["b"], [[1, 2], [2, 1]]), "semidefinite"),
        (lambda: Ellipsoid.from_covariance(["a"], np.eye(2)), r"shape \(1, 1\)"),
        (lambda: Samples(a=[1, 2], b=[[1, 2]]), "same number"),
        (lambda: Samples(b=[1, 2]), r"shape \(2, 2\)"),
    ],
)
def test_bad_sets(build, message):
    with pytest.raises(ValueError, match=message):
        rows(build(), 2)
