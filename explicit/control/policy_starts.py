"""A policy's plans as the starts of a solve, on either solver."""

import ctypes
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.checks import Array
from ocp.compiled import load_c, package_source
from ocp.model import Conditions, Model
from robust.native import FLAGS, emit

from ..learning import Policy


class PolicyStarts:
    """Asks the network for `decisions`. It is also the native solver's `Offer` of them."""

    def __init__(self, policy: Policy, model: Model) -> None:
        self.policy, self._model, self._remarks = policy, model, ""
        states, plans = model.states.size, (1 + len(model.objectives)) * model.plan_size
        self._source = np.zeros(2 + states + plans)  # as in c/prepared.c
        self._state, self._plans = self._source[1 : 1 + states], self._source[2 + states :]

    def __reduce__(self) -> tuple[Any, ...]:
        return PolicyStarts, (self.policy, self._model)

    def decisions(self, conditions: Conditions, preferences: Iterable[Array]) -> list[Array]:
        """Only the first preference is the step's own, so only that gives `remarks`."""
        proposals = [self.policy.propose(conditions, weights) for weights in preferences]
        self._remarks = proposals[0].remarks
        return [one.decision for one in proposals]

    def remarks(self) -> str:
        return self._remarks

    def expect(self, conditions: Conditions, preferences: Iterable[Array]) -> None:
        """Before a native call, which tells an offer neither the last input nor the time."""
        self._expected, self._source[0] = (conditions, list(preferences)), np.nan

    def fetch(self) -> None:
        conditions, preferences = self._expected
        decisions = self.decisions(replace(conditions, state=self._state), preferences)
        plans = np.concatenate([decision[: self._model.plan_size] for decision in decisions])
        self._source[0], self._plans[: len(plans)] = bool(self._remarks), plans

    @property
    def addresses(self) -> tuple[int, int]:
        function = ctypes.cast(self.compiled().offer_plans, ctypes.c_void_p)
        return function.value or 0, self._source.ctypes.data

    def compiled(self) -> ctypes.CDLL:
        text = emit.defines(STATES=self._model.states.size, PLAN=self._model.plan_size)
        text += package_source("explicit.control", "prepared.c")
        return self._model.built_once("prepared plans", lambda: load_c(text, FLAGS))
