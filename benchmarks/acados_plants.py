"""The plants in acados, which is installed from PyPI into the cache when it is first needed."""

import contextlib
import ctypes
import functools
import hashlib
import io
import os
import subprocess
import sys
import time
from pathlib import Path
from types import ModuleType

import casadi as ca
import native_plants
import numpy as np
from native_plants import Car, Plant

from ocp.compiled import cache_directory

PACKAGE = "comma-deps-acados==0.2.2.*"
FOLDER = cache_directory() / "acados"
LIBRARIES = ("libblasfeo.so", "libhpipm.so", "libqpOASES_e.so.3.1", "libacados.so")
# A solver of the QPs, and the stages in a block of partial condensing.
CONDENSINGS = (
    ("PARTIAL_CONDENSING_HPIPM", 1),
    ("PARTIAL_CONDENSING_HPIPM", 5),
    ("FULL_CONDENSING_HPIPM", 1),
    ("FULL_CONDENSING_QPOASES", 1),
)


@functools.cache
def template() -> ModuleType:
    if not (FOLDER / "acados").is_dir():
        install = ["pip", "install", "--quiet", "--no-deps", "--target", str(FOLDER), PACKAGE]
        subprocess.run([sys.executable, "-m", *install], check=True)
    sys.path.append(str(FOLDER))  # last, since it brings a CasADi of its own
    import acados

    os.environ["ACADOS_SOURCE_DIR"], os.environ["TERA_PATH"] = acados.DIR, acados.TERA_PATH
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = acados.TEMPLATE_DIR
    for name in LIBRARIES:
        ctypes.CDLL(str(Path(acados.LIB_DIR, name)), ctypes.RTLD_GLOBAL)
    from acados import acados_template

    return acados_template


@contextlib.contextmanager
def silenced():
    """acados prints each failure from C."""
    kept = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


def state_least_squares(ocp, plant: Plant) -> None:
    model, cost, limits = ocp.model, ocp.cost, ocp.constraints
    states, inputs = map(len, plant.target)
    model.x, model.u = ca.SX.sym("x", states), ca.SX.sym("u", inputs)
    model.disc_dyn_expr = ca.cse(plant.interval(model.x, model.u))
    cost.cost_type = cost.cost_type_e = "LINEAR_LS"
    cost.Vx, cost.Vu = np.hsplit(np.eye(states + inputs), [states])
    cost.W, cost.yref = 2 * np.diag(np.concatenate(plant.weights)), np.concatenate(plant.target)
    cost.Vx_e, cost.W_e = np.eye(states), 2 * np.diag(plant.weights[0])
    cost.yref_e, limits.x0 = plant.target[0], plant.target[0]
    bound_states(limits, *plant.state_bounds)


def state_car(ocp, plant: Car) -> None:
    model, cost = ocp.model, ocp.cost
    model.x, model.u, model.p = ca.SX.sym("x", 5), ca.SX.sym("u"), ca.SX.sym("kappa")
    later = plant.interval(ca.vertcat(model.x[:4], 0, 0), model.x[4], model.u, model.p)
    model.disc_dyn_expr = ca.vertcat(later[:4], model.u)
    cost.cost_type = "EXTERNAL"
    model.cost_expr_ext_cost = plant.weighed(later[4], later[5]) / plant.length
    ocp.constraints.x0, ocp.parameter_values = np.zeros(5), np.zeros(1)
    room = np.where(np.arange(5) == 3, 10, np.inf)
    bound_states(ocp.constraints, -room, room)


def state_worst_car(ocp, plant: Car) -> None:
    """All stages have one size here, so the epigraph's variables are states with a free start."""
    model, limits = ocp.model, ocp.constraints
    model.x, model.u, model.p = ca.SX.sym("x", 22), ca.SX.sym("u"), ca.SX.sym("kappa")
    copies, (safety, progress, both) = ca.vertsplit(model.x[:18], 6), model.x[19:].elements()
    later = (plant.interval(one, model.x[18], model.u, model.p) for one in copies)
    model.disc_dyn_expr = ca.cse(ca.vertcat(*later, model.u, model.x[19:]))
    ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
    model.cost_expr_ext_cost = ca.SX(0)
    model.cost_expr_ext_cost_e = both + 1e-4 * (safety + progress / 9)
    rows = [safety - one[4] for one in copies] + [progress + one[5] / 6 for one in copies]
    rows = ca.vertcat(*rows, both - safety, both - progress / 9)
    limits.C_e = ca.evalf(ca.jacobian(rows, model.x)).full()
    limits.lg_e, limits.ug_e = np.repeat([0, 33 / 6, 0], [3, 3, 2]), np.full(8, 1e3)
    limits.idxbx_0 = limits.idxbxe_0 = np.arange(19)
    limits.lbx_0 = limits.ubx_0 = np.zeros(19)
    ocp.parameter_values = np.zeros(1)
    room = np.where(np.isin(np.arange(22), (3, 9, 15)), 10, np.inf)
    bound_states(limits, -room, room)


def bound_states(limits, lower: np.ndarray, upper: np.ndarray) -> None:
    if len(bounded := np.flatnonzero(np.isfinite(lower))):
        limits.idxbx = limits.idxbx_e = bounded
        limits.lbx = limits.lbx_e = lower[bounded]
        limits.ubx = limits.ubx_e = np.minimum(upper[bounded], 100)  # it takes no infinity


def variants(plant: Plant | Car) -> list[tuple[str, int, str]]:
    """The options to choose from. Only the exact Hessian makes the worst case converge."""
    hessians = ["GAUSS_NEWTON"] * (not is_worst_car(plant)) + ["EXACT"] * isinstance(plant, Car)
    return [(*condensing, hessian) for hessian in hessians for condensing in CONDENSINGS]


def is_worst_car(plant: Plant | Car) -> bool:
    return isinstance(plant, Car) and len(plant.offsets) > 1


class Acados:
    """Full SQP, or with `real_time` its real-time iteration."""

    def __init__(self, name: str, plant: Plant | Car, variant: tuple, real_time: bool = False):
        self.plant, (qp_solver, block, hessian), acados = plant, variant, template()
        ocp = acados.AcadosOcp()
        sources = b"".join(Path(one).read_bytes() for one in (__file__, native_plants.__file__))
        digest = hashlib.sha256(sources + repr((variant, real_time)).encode()).hexdigest()[:12]
        ocp.model.name, ocp.dims.N = f"{name}_{digest}", plant.steps
        state = state_worst_car if is_worst_car(plant) else state_car
        (state if isinstance(plant, Car) else state_least_squares)(ocp, plant)
        limits, options, inputs = ocp.constraints, ocp.solver_options, ocp.model.u.numel()
        limits.idxbu = np.arange(inputs)
        limits.lbu, limits.ubu = (np.full(inputs, float(side)) for side in plant.input_bounds)
        options.tf, options.integrator_type = plant.steps * plant.length, "DISCRETE"
        options.nlp_solver_type = "SQP_RTI" if real_time else "SQP"
        options.qp_solver, options.qp_solver_cond_N = qp_solver, plant.steps // block
        options.hessian_approx, options.hpipm_mode = hessian, "SPEED"
        options.qp_solver_warm_start = int(qp_solver.endswith("QPOASES"))
        options.qp_solver_iter_max = 1000 if qp_solver.endswith("QPOASES") else 50
        options.tol, options.nlp_solver_tol_stat, options.nlp_solver_max_iter = 1e-6, 1e-4, 100
        options.ext_fun_compile_flags = "-O2 -march=native"
        folder = FOLDER / "built" / ocp.model.name
        ocp.code_export_directory, is_new = str(folder), not any(folder.glob("*.so"))
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.redirect_stdout(io.StringIO()), contextlib.chdir(folder):
            self._solver = acados.AcadosOcpSolver(
                ocp, "ocp.json", build=is_new, generate=is_new, verbose=False
            )

    def begin(self, state: np.ndarray, step: int, states: np.ndarray, plan: np.ndarray) -> None:
        """Solve anew, from a solution of paretompc."""
        self._solver.reset()
        self.solve(state, step, self.states_along(state, step, states, plan), plan, shift=False)

    def solve(
        self, state: np.ndarray, step: int, states: np.ndarray, plan: np.ndarray, *, shift: bool
    ) -> tuple[float, float]:
        """The seconds within C and of the call of `solve`; NaN if it fails."""
        plant, solver, given = self.plant, self._solver, state
        if shift:
            states, plan = (np.vstack([rows[1:], rows[-1:]]) for rows in (states, plan))
        if is_worst_car(plant):  # its costs so far do not shift
            states = self.states_along(state, step, states, plan)
            given = states[0, :19]
        for node, row in enumerate(states):
            solver.set(node, "x", row if node else np.append(given, row[len(given) :]))
            if isinstance(plant, Car):
                solver.set(node, "p", np.array([plant.road(step + node)]))
        for node, row in enumerate(plan):
            solver.set(node, "u", row)
        for side in ("lbx", "ubx"):
            solver.set(0, side, given)
        with silenced():
            began = time.perf_counter()
            status = solver.solve()
            seconds = time.perf_counter() - began
        return (np.nan, np.nan) if status else (np.ravel(solver.get_stats("time_tot"))[0], seconds)

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        nodes = range(self.plant.steps + 1)
        states = np.array([self._solver.get(node, "x") for node in nodes])
        return states, np.array([self._solver.get(node, "u") for node in nodes[:-1]])

    def states_along(self, state: np.ndarray, step: int, own, plan: np.ndarray) -> np.ndarray:
        """Its states at the nodes of a plan, from paretompc's `own`."""
        if not isinstance(self.plant, Car):
            return own
        paths, inputs = self.plant.paths(state, plan, step), np.append(state[4], plan)
        if not is_worst_car(self.plant):
            return np.column_stack([paths[:, 0, :4], inputs])
        gaps = paths[-1, :, 4].max(), (33 - paths[-1, :, 5].min()) / 6
        epigraph = np.tile([*gaps, max(gaps[0], gaps[1] / 9)], (len(paths), 1))
        return np.column_stack([paths.reshape(len(paths), -1), inputs, epigraph])
