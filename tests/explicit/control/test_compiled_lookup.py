"""The lookup of a native hybrid in Python, which is the export's C on blocks of the file."""

import pickle

import numpy as np
import pytest
from native import native_exports as exports
from native import native_problems as problems

from explicit import Evolution, ExplicitMPC, Grid, HybridMPC, build_library
from explicit.control import compiled_lookup
from explicit.library import library_file
from ocp import Problem


def unrefined(problem, library, **settings):
    return HybridMPC(problem, library, solver="native", options={"max_iter": 0}, **settings)


@pytest.mark.parametrize("tables", ["float64", "int16"])
def test_it_offers_the_plan_that_python_looks_up(tables):
    rng, given = np.random.default_rng(0), (problems.rover()[0], exports.library("rover"))
    settings = {"tables": tables, "blend": "multilinear"}
    in_c, in_python = unrefined(*given, **settings), ExplicitMPC(*given, **settings)
    for _ in range(20):
        now = problems.conditions("rover", rng)
        in_c.reset()
        ours, theirs = in_c.step(now), in_python.step(now)
        np.testing.assert_allclose(ours.plan, theirs.plan, atol=1e-12)
        assert ours.status.partition("; clamped")[2] == theirs.status.partition("; clamped")[2]


@pytest.mark.slow
def test_it_holds_only_some_blocks_of_a_large_library(monkeypatch):
    monkeypatch.setattr(library_file, "_BLOCK_BYTES", 200)
    monkeypatch.setattr(compiled_lookup, "_HELD_BYTES", 400)
    problem = Problem()
    miss = problem.control("u", bounds=(-2, 2)) - problem.parameter("a")
    problem.minimize("miss", terminal=miss**2, scale=1, reference=0)
    search, grid = Evolution(50, polish=True), Grid(a=np.linspace(-1, 1, 41))
    library = build_library(problem, None, grid, size=1, search=search, workers=1, progress=False)
    mpc = unrefined(problem, library)
    mpc.step({"a": 0.0})
    mpc = pickle.loads(pickle.dumps(mpc))
    for target in np.random.default_rng(0).uniform(-1, 1, 50):
        mpc.reset()
        assert mpc.step({"a": target}).u == pytest.approx([target], abs=1e-5)
        assert len(mpc._refiner._offer._held) <= 5 < 41 / library.store.header.block
