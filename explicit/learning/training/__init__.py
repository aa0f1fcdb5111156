"""Teaching a policy: closed loops with a teacher, the fit, and the test on new situations."""

from .learner import learn_policy

__all__ = ["learn_policy"]
