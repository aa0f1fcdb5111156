"""A learned policy: a network that gives whole plans, and knows its problem and its limits."""

import os
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ocp import Problem
from ocp.checks import Array
from ocp.model import Conditions, Model, model_of

from ..library import LibraryError, identity
from . import policy_file
from .coding import arguments_of
from .policy_file import POLICY, Content

_MOST_NAMED = 3


class Proposal(NamedTuple):
    """The network's decision, not yet within the rate bounds."""

    decision: Array
    remarks: str
    """What a status ends with if the step is unlike the training data; else empty."""


class Policy:
    """A network made by `learn_policy`. Get one from that, or from `Policy.open`.

    Attributes
    ----------
    path
        The file, or None for a policy that has not been saved.
    inputs
        What the network is given, by name.
    weights
        How many weights and biases it has.
    steps
        The steps of a plan.
    objectives
        The objectives' names.
    preference
        The default preference, by name.
    settings
        How it was learned: the `teacher`, `samples`, `runs`, `layers`, `seed`, `symmetry` and more.
    report
        Closed loops from situations that training never saw, on the same noise. Under `policy` and
        `teacher`: the mean `cost` of each objective, `violating_runs`, `largest_violation`,
        `lost_runs` and the share of `failed_steps`. Also the number of `runs`, and the share of
        `unfamiliar_steps`.
    offsets, aim, typical_givens
        For controllers: the teacher's scenarios; its `preference`, `reference` and `scales`; and
        rows of states and parameters from the training.
    """

    def __init__(self, content: Content, path: Path | None = None) -> None:
        self.content, self.path, description = content, path, content.description
        self.inputs = tuple(content.coding.labels[: len(content.network.features.centre)])
        self.weights = content.network.size
        self.steps: int = description["problem"]["steps"]
        self.objectives = tuple(name for name, _ in description["problem"]["objectives"])
        self.preference: dict[str, float] = dict(description["teacher"]["preference"])
        self.offsets = content.offsets
        self.typical_givens = content.probe_points[:, : content.coding.shape.givens]
        self.aim = {
            key: description["teacher"][key] for key in ("preference", "reference", "scales")
        }
        self.settings: dict[str, Any] = description["training"]
        self.report: dict[str, Any] = description["report"]

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """Read a policy's file, and verify all its checksums.

        Raises
        ------
        LibraryError
            If the file is truncated, corrupted, not a policy, or of a newer format.
        OSError
            If it cannot be read just now.
        """
        return cls(policy_file.read(Path(path)), Path(path))

    @staticmethod
    def is_at(path: str | os.PathLike[str]) -> bool:
        """Whether `path` is a policy's file, even a damaged one, rather than a library's."""
        return POLICY.is_at(Path(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to a file. It replaces nothing but another policy."""
        policy_file.write(Path(path), self.content)
        self.path = Path(path)

    def __repr__(self) -> str:
        sizes = f"inputs={len(self.inputs)}, weights={self.weights}"
        return f"Policy({sizes}, objectives={self.objectives})"

    def check(self, problem: Problem) -> None:
        """Raise `LibraryError` unless the policy was learned for `problem`."""
        model, content = self.as_learned(model_of(problem)), self.content
        probes = content.probe_points, content.probe_values
        if difference := (
            identity.outline_difference(model, content.description)
            or identity.probe_difference(model, *probes, identity.TOLERANCE)
            or "the scales or references of the objectives differ"
            * (declared_frame(model) != content.description["problem"]["objective frames"])
        ):
            raise LibraryError(
                f"{self.path or 'The policy'} was learned for another problem: {difference}. "
                "Learn a policy for this one."
            )

    def as_learned(self, model: Model) -> Model:
        """`model` with the integrator that its teacher chose."""
        return identity.as_built(model, self.content.description)

    def propose(self, conditions: Conditions, preference: Array) -> Proposal:
        coding, network = self.content.coding, self.content.network
        features = coding.features(arguments := arguments_of(conditions, preference))
        inside = (network.features.lower <= features) & (features <= network.features.upper)
        inputs, unlike = network.inputs(features), ""
        if not inside.all():
            names = [coding.labels[index] for index in np.flatnonzero(~inside)]
            unlike = ", ".join(names[:_MOST_NAMED]) + " and more" * (len(names) > _MOST_NAMED)
        elif not self.content.familiar.holds(inputs):
            unlike = "its combination of values"
        remarks = f"; unlike the training data in {unlike}" * bool(unlike)
        return Proposal(coding.decision(arguments, network(inputs)), remarks)


def declared_frame(model: Model) -> list[list[float | None]]:
    """Each objective's reference and scale. They give a preference its meaning."""
    return [
        [None if value is None else float(value) for value in (one.reference, one.scale)]
        for one in model.objectives
    ]


def read_policy(problem: Problem, policy: Policy | str | os.PathLike[str]) -> Policy:
    """A controller's argument, opened and checked against its problem."""
    if isinstance(policy, str | os.PathLike):
        policy = Policy.open(policy)
    if not isinstance(policy, Policy):
        raise TypeError(f"policy must be a Policy or the path of one, got {policy!r}.")
    policy.check(problem)
    return policy
