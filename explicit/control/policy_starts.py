"""A policy's plans as the starts of a solve, on either solver."""

import ctypes
from typing import Any

import numpy as np

from ocp.checks import Array
from ocp.compiled import load_c, package_source
from ocp.model import Conditions, Model
from robust.native import FLAGS, emit

from ..learning import Policy


class PolicyStarts:
    """The network's `decisions` for one step. It is also the native solver's `Offer` of them."""

    def __init__(self, policy: Policy, model: Model) -> None:
        self.policy, self._model = policy, model
        self.decisions: list[Array] = []
        self._remarks = ""
        self._source = np.zeros(1 + (1 + len(model.objectives)) * model.plan_size)

    def __reduce__(self) -> tuple[Any, ...]:
        return PolicyStarts, (self.policy, self._model)

    def prepare(self, conditions: Conditions, preferences: list[Array]) -> None:
        """Only the first preference is the step's own, so only that can be unfamiliar."""
        proposals = [self.policy.propose(conditions, weights) for weights in preferences]
        self.decisions, self._remarks = [one.decision for one in proposals], proposals[0].remarks
        plans = np.concatenate([decision[: self._model.plan_size] for decision in self.decisions])
        self._source[0], self._source[1 : 1 + len(plans)] = bool(self._remarks), plans

    @property
    def addresses(self) -> tuple[int, int]:
        function = ctypes.cast(self.compiled().offer_plans, ctypes.c_void_p)
        return function.value or 0, self._source.ctypes.data

    def compiled(self) -> ctypes.CDLL:
        text = emit.defines(PLAN=self._model.plan_size)
        text += package_source("explicit.control", "prepared.c")
        return self._model.built_once("prepared plans", lambda: load_c(text, FLAGS))

    def fetch(self) -> None:
        """The plans are always at hand."""

    def remarks(self) -> str:
        return self._remarks
