"""The compiled controller, whose memory Python reads and writes in place."""

import ctypes
import enum
import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ocp.compiled import load_c
from ocp.transcription import LEAST_SHARE

from . import emit
from .source import Design, controller_source, header_source, shipped

# Without fused multiply-adds, the arithmetic here is that of an export built as ISO C.
FLAGS = ("-O2", "-ftree-vectorize", "-fno-trapping-math", "-ffp-contract=off")


class Status(enum.IntEnum):
    """What a call came to, as in c/python/binding.c and c/controller/controller.h."""

    UNEXPECTED = -2
    ROUTINE = -1
    SOLVED = 0
    LEAST_VIOLATION = 1
    CUT_OFF = 2
    STALLED = 3
    NOT_FINITE = 4
    BAD_INPUT = 5


class Offer(Protocol):
    """Plans to start from, as the `Offer` of c/plan/offer.c gives them."""

    @property
    def addresses(self) -> tuple[int, int]:
        """Of the C function, and of its source."""

    def fetch(self) -> None:
        """Get what the function lacked when it had no plans."""

    def remarks(self) -> str:
        """What a status ends with when the function has returned 1."""


class _Member(NamedTuple):
    path: str
    shape: tuple[int, ...] = ()
    kind: type = np.float64


def _members(design: Design) -> dict[str, _Member]:
    """What Python uses of the C struct `Binding`."""
    model, scenarios = design.model, design.scenarios
    states, controls, objectives = model.states.size, model.controls.size, len(model.objectives)
    unknowns, table = states + model.algebraics.size, (model.steps + 1, model.parameters.size)
    path, tails = (scenarios, model.steps + 1, states), (scenarios - 1) * design.tail_size
    return {
        "state": _Member("input.state", (states,)),
        "parameters": _Member("input.parameters", table),
        "previous": _Member("input.previous", (controls,)),
        "preference": _Member("input.preference", (objectives,)),
        "time": _Member("input.time"),
        "max_iterations": _Member("input.max_iterations", kind=np.intc),
        "time_left": _Member("time_left"),
        "offer": _Member("offer", (2,), np.uintp),
        "offsets": _Member("settings.offsets", (scenarios, model.givens.size)),
        "state_scales": _Member("settings.state_scales", (unknowns,)),
        "control_scales": _Member("settings.control_scales", (controls,)),
        "limit_scales": _Member("settings.limit_scales", (len(model.all_limits),)),
        "frame": _Member("settings.frame", (2, objectives)),
        "guess": _Member("settings.guess", (model.decision_size,)),
        "guessed_path": _Member("guessed_path", path),
        "tolerance": _Member("settings.tolerance"),
        "real_time_iterations": _Member("settings.real_time_iterations", kind=np.intc),
        "allowed_states": _Member("leeway.states", (2, max(states, 1))),
        "allowed_parameters": _Member("leeway.parameters", (2, table[0], max(table[1], 1))),
        "allowed_sizes": _Member("leeway.sizes", (2, controls + unknowns + objectives)),
        "allowed_errors": _Member("leeway.errors", (2,)),
        "allowed_growth": _Member("leeway.growth"),
        "plan": _Member("output.plan", model.plan_shape),
        "duration": _Member("output.duration"),
        "worst_case": _Member("output.worst_case", (objectives,)),
        "clamped": _Member("output.clamped", kind=np.intc),
        "iterations": _Member("output.iterations", kind=np.intc),
        "outcomes": _Member("outcomes", (scenarios, objectives)),
        "next_time": _Member("next_time"),
        "decision": _Member("controller.decision", (model.decision_size + tails,)),
        "path": _Member("controller.memories.scenarios.path", path if design.lifts else (0,)),
        "errors": _Member("controller.errors", (2,)),
        "in_force": _Member("controller.now.previous", (controls,)),
        "past": _Member("controller.now.past", (model.delays.size,)),
        "start": _Member("controller.state", (states,)),
        "elapsed": _Member("controller.now.elapsed"),
        "has_used_guess": _Member("controller.has_used_guess", kind=np.intc),
    }


_RECORDED = ("start", "parameters", "in_force", "time", "elapsed", "offsets", "decision", "path")


def read_record(design: Design, record: bytes) -> dict[str, np.ndarray]:
    """The members in a `Binding.record`."""
    members = _members(design)
    shapes = {name: members[name].shape for name in _RECORDED}
    parts = np.split(np.frombuffer(record), np.cumsum([*map(math.prod, shapes.values())]))
    return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=False)}


_MEMORIES = ("kept", "controller.memories")


def _load(design: Design) -> ctypes.CDLL:
    paths = [member.path for member in _members(design).values()]
    paths += [part for one in _MEMORIES for part in (one, f"{one}.scenarios")]
    places = "".join(f"offsetof(Binding, {path}), " for path in paths)
    parts = [
        "#include <time.h>",
        shipped("prelude.h"),
        header_source(design, 8, has_library=True).replace("@indices@", ""),
        controller_source(design),
        emit.defines(LEAST_SHARE=LEAST_SHARE),
        *map(shipped, ["judge/ranges.c", "judge/matrices.c"] * design.model.discrete),
        *map(shipped, ["python/leeway.c", "python/binding.c"]),
        f"const size_t native_places[] = {{{places}sizeof(Memories), sizeof(Binding)}};",
    ]
    return load_c("\n".join(parts), FLAGS)


class Binding:
    """One controller in C. `binding[name]` is a view of one of its `_members`."""

    def __init__(self, design: Design, memory: np.ndarray | None = None) -> None:
        self.design, members = design, _members(design)
        self._library = design.model.built_once(("binding", *design[1:]), lambda: _load(design))
        count = len(members) + 2 * len(_MEMORIES) + 2
        *places, length, size = (ctypes.c_size_t * count).in_dll(self._library, "native_places")
        # The solver's vectors begin at multiples of a cache line within it.
        room = np.zeros(size + 64, np.uint8)
        self._memory = room[-room.ctypes.data % 64 :][:size]
        if memory is not None:
            self._memory[:] = memory
        self._views: dict[str, np.ndarray] = {
            name: np.frombuffer(self._memory, kind, math.prod(shape), place).reshape(shape)
            for (name, (_, shape, kind)), place in zip(members.items(), places, strict=False)
        }
        self._recorded = [self._views[name].data for name in _RECORDED]
        starts = places[len(members) :]
        self._memories = [
            np.split(self._memory[start : start + length], [scenarios - start])
            for start, scenarios in zip(starts[::2], starts[1::2], strict=True)
        ]
        self._address = ctypes.c_void_p(self._memory.ctypes.data)

    def __reduce__(self) -> tuple[Any, ...]:
        return Binding, (self.design, self._memory.copy())

    def __getitem__(self, name: str) -> np.ndarray:
        return self._views[name]

    def __setitem__(self, name: str, value: Any) -> None:
        self._views[name][...] = value

    def record(self) -> bytes:
        """A copy of the last step's conditions and result. No other way to copy is as quick."""
        return b"".join(self._recorded)

    def call(self, name: str, *flags: bool) -> int:
        """A function of c/python/binding.c."""
        return getattr(self._library, name)(self._address, *flags)

    def take_over(self, other: "Binding") -> None:
        """Go on from the memories of a binding with other choices."""
        fits = self.design[1:] == other.design[1:]
        for (plans, own), (theirs, their_own) in zip(self._memories, other._memories, strict=True):
            plans[:], own[:] = theirs, their_own if fits else 0
        self["next_time"] = other["next_time"]
