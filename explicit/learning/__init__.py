"""Learned policies: a network that imitates a controller, its file, and its own controller."""

from .controller import LearnedMPC
from .network_source import network_source
from .policy import Policy, read_policy
from .training import learn_policy

__all__ = ["LearnedMPC", "Policy", "learn_policy", "network_source", "read_policy"]
