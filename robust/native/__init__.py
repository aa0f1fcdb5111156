"""The native solver: dense SQP in C, which runs in Python and in exported controllers alike."""

from .refiner import NativeRefiner

__all__ = ["NativeRefiner"]
