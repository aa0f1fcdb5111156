"""A policy's file: format 1 keeps opening, it knows its problem, and damage is noticed."""

import json
import shutil
import zlib

import h5py
import numpy as np
import pytest
from policies import FORMAT_1, regulator, turntable, turntable_now

from explicit import LearnedMPC, LibraryError, Policy
from explicit.library import write_whole

PARTS = ("lower", "upper", "centre", "scale")
OPERATIONS = {
    **{name: getattr(np, name) for name in ("sin", "cos", "sqrt", "floor", "fabs")},
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide},
    **{"neg": np.negative, "inv": lambda a: 1 / a, "twice": lambda a: 2 * a},
    "lt": lambda a, b: float(a < b),
    "not": lambda a: float(not a),
    "if_else_zero": lambda a, b: b if a else 0.0,
}


def formula(stored, inputs):
    values = []
    for name, *operands in stored["steps"]:
        if name in ("input", "constant"):
            values.append(inputs[operands[0]] if name == "input" else operands[0])
        else:
            values.append(OPERATIONS[name](*(values[step] for step in operands)))
    return np.array([values[step] for step in stored["outputs"]])


def as_the_manual_says(file, arguments):
    """The plan and whether it is familiar, by docs/policy-format.md alone."""
    description = json.loads(file["description"][0])
    coding = description["coding"]
    lower, upper, centre, scale = (file[f"features/{n}"][()] for n in PARTS)
    features = formula(coding["features"], arguments)
    values = inputs = (np.clip(features, lower, upper)[: len(centre)] - centre) / scale
    gaps = inputs @ file["familiar/whitening"][()] - file["familiar/centres"][()]
    in_a_ball = (np.linalg.norm(gaps, axis=1) <= file["familiar/radii"][()]).any()
    familiar = in_a_ball and ((lower <= features) & (features <= upper)).all()
    for number, activation in enumerate(description["activations"]):
        values = values @ file[f"layers/{number}/weights"][()] + file[f"layers/{number}/biases"][()]
        values = np.tanh(values) if activation == "tanh" else values
    lower, upper, centre, scale = (file[f"outputs/{n}"][()] for n in PARTS)
    outputs = np.clip(centre + scale * values, lower, upper)
    return [formula(coding["restore"], [*arguments[:4], u]) for u in outputs], familiar


def test_format_1_opens_and_gives_its_plan():
    policy = Policy.open(FORMAT_1)
    now = {"a": -7.5, "w": 0.3, "load": [0.1, 0.12, 0.13, 0.13, 0.12], "u": 0.5}
    step = LearnedMPC(turntable(), policy).step(now, (0.6, 0.4), time=1.0)
    np.testing.assert_allclose(
        step.plan.ravel(), [1.5, 1.54985725158, 0.549857251576, -0.439965197294], rtol=1e-9
    )
    assert policy.preference == pytest.approx({"error": 0.8, "effort": 0.2})
    assert (policy.settings["samples"], policy.report["policy"]["lost_runs"]) == (4000, 0)


def test_the_manual_is_enough_to_run_the_file():
    mpc, rng = LearnedMPC(turntable(), FORMAT_1), np.random.default_rng(0)
    with h5py.File(FORMAT_1) as file:
        assert (file.attrs["format"], file.attrs["version"]) == (b"paretompc-policy", 1)
        weights = file["layers/0/weights"]
        assert zlib.crc32((weights[()].astype("<f8") + 0.0).tobytes()) == weights.attrs["crc32"]
        for time in (0.0, 1.0, 2.0, 7.0):
            now = turntable_now(rng)
            parameters = np.column_stack([now["load"], np.ones(5)]).ravel()
            arguments = [now["a"], now["w"], *parameters, 0, 0, time, 1, 0.5]
            plan, familiar = as_the_manual_says(file, arguments)
            mpc.reset()
            step = mpc.step(now, (2, 1), time=time)
            assert (step.u, step.clamped) == (pytest.approx(plan[0]), not familiar)


@pytest.mark.parametrize(
    ("problem", "difference"),
    [
        (turntable(drag=0.5001), "the dynamics differ"),
        (turntable(scale=2.0), "scales or references"),
        (regulator(), "the states differ"),
    ],
)
def test_another_problem_is_refused(problem, difference):
    with pytest.raises(LibraryError, match=f"learned for another problem: .*{difference}"):
        LearnedMPC(problem, FORMAT_1)


def everything(policy):
    content, network = policy.content, policy.content.network
    groups = [network.features, network.outputs, *network.layers, content.familiar]
    arrays = [content.offsets, content.probe_points, content.probe_values, *sum(groups, ())]
    return content.description, [array.tobytes() for array in arrays]


@pytest.mark.parametrize("count", [12, pytest.param(600, marks=pytest.mark.slow)])
def test_damage_gives_an_error_or_the_true_policy(tmp_path, count):
    data, path, rng = FORMAT_1.read_bytes(), tmp_path / "p.h5", np.random.default_rng(0)
    true, refused = everything(Policy.open(FORMAT_1)), 0
    for trial, at in enumerate(rng.integers(len(data) - 512, size=count)):
        flipped, zeroed = bytes([data[at] ^ 4]) + data[at + 1 :], bytes(512) + data[at + 512 :]
        path.write_bytes(data[:at] + (flipped, zeroed, b"")[trial % 3])
        try:
            assert everything(Policy.open(path)) == true
        except LibraryError:
            refused += 1
    assert refused > count / 2


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("layers/1/biases", np.zeros(3), "do not fit each other"),
        ("outputs/scale", np.full(4, np.nan), "not finite"),
        ("description", np.array([b"{}"]), "corrupted"),
    ],
)
def test_valid_checksums_do_not_pass_nonsense(tmp_path, name, values, message):
    with h5py.File(path := shutil.copy(FORMAT_1, tmp_path), "r+") as file:
        del file[name]
        write_whole(file, name, values)
    with pytest.raises(LibraryError, match=message):
        Policy.open(path)


def test_other_files_are_named(tmp_path):
    with h5py.File(path := shutil.copy(FORMAT_1, tmp_path), "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(LibraryError, match="newer format version 2"):
        Policy.open(path)
    with pytest.raises(LibraryError, match="not a paretompc policy"):
        Policy.open(FORMAT_1.with_name("format-2.h5"))
    with pytest.raises(FileNotFoundError, match="Learn it with learn_policy"):
        Policy.open(tmp_path / "absent.h5")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    policy, path = Policy.open(FORMAT_1), tmp_path / "new" / "p.h5"
    policy.save(path)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="could not be written"):
        policy.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert everything(Policy.open(path)) == everything(policy)
