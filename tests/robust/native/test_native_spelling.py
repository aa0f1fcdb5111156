"""On the native solver too, a convex problem's answer does not depend on how it is spelt."""

import copy
import pickle
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from native import native_problems as problems
from test_spelling import Spelling, assert_same_plan, draw_plant, riccati, stated

from ocp import Problem
from robust import RobustMPC, solve_minmax

SMALL = Spelling((1e-6, 1e6), 1e-6, 1e6, (1e6, 1e-6, 1, 1), far=1e9)
LARGE = Spelling((1e6, 1e-6), 1e6, 1e-6, (1e-6, 1e6, 1e3, 1), far=1e9, reverse=True)


def test_one_objective_gives_the_riccati_plan():
    plant = draw_plant(0, "stable", 1)
    step = RobustMPC(stated(plant, SMALL), solver="native").step()
    assert step.success
    assert_same_plan(step.plan / SMALL.control, riccati(plant))


def test_three_objectives_give_ipopts_plan():
    plant = draw_plant(1, "stable", 3)
    plant = replace(plant, bound=0.8 * np.abs(riccati(plant)).max())
    preference = {"f0": 2, "f1": 3, "f2": 4}
    step = RobustMPC(stated(plant, LARGE), solver="native").step(None, preference)
    assert step.success
    right = solve_minmax(stated(plant), preference=preference, starts=1).plan
    assert_same_plan(step.plan / LARGE.control, right)


def test_a_front_whose_minima_coincide_is_still_spanned():
    problem = Problem()
    shares = problem.control("shares", size=3, bounds=(0, 1))
    for index in range(3):
        problem.minimize(f"share {index}", stage=shares[index])
    problem.constraint("whole", 1e-9 * ca.sum1(shares) >= 1e-9)
    step = RobustMPC(problem, solver="native").step()
    assert step.success
    assert step.u == pytest.approx([1 / 3] * 3, abs=1e-3)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_goes_on_as_the_original_does(duplicate):
    mpc = RobustMPC(*problems.cart(), solver="native")
    mpc.step({"x": 1.0, "v": 0.0})
    plans = [one.step({"x": 0.9, "v": -0.2}).plan for one in (duplicate(mpc), mpc)]
    np.testing.assert_array_equal(*plans)
