"""Finding the outputs that wrap around, such as a compass, from how they are written."""

import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

_FULL_TURNS = (2 * math.pi, 360.0)


def period_of(output: ca.SX, unknowns: ca.SX) -> ca.SX:
    """The amount by which a scalar `output` jumps back as `unknowns` move on; 0 if it does not."""
    terms = list(_terms(output, unknowns))
    jumps = [_jump(output, factor, term, unknowns) for factor, term in terms]
    wrapping = [
        (term, jump) for (_, term), jump in zip(terms, jumps, strict=True) if jump is not None
    ]
    periods = [ca.fabs(jump) for _, jump in wrapping]
    if not periods:
        return ca.SX(0)
    # A sawtooth's own ramp is the rest of the sum.
    if len(periods) == 1 and (len(terms) == 1 or _is_rounding(wrapping[0][0])):
        return periods[0]
    # A bearing less a heading is an angle. A position with a ripple on it is not.
    for turn in _FULL_TURNS:
        if all(one.is_constant() and math.isclose(float(one), turn) for one in periods):
            return ca.SX(turn)
    alike = all(ca.is_equal(one, periods[0], 4) for one in periods)
    return periods[0] if alike and len(periods) == len(terms) else ca.SX(0)


def _terms(output: ca.SX, unknowns: ca.SX) -> Iterator[tuple[ca.SX, ca.SX]]:
    """The (factor, term) that add up to `output`, less those that are known."""
    waiting = [(ca.SX(1), output)]
    while waiting:
        factor, term = waiting.pop()
        if not ca.depends_on(term, unknowns):
            continue
        code, parts = term.op(), [term.dep(index) for index in range(term.n_dep())]
        known = [not ca.depends_on(part, unknowns) for part in parts]
        if code in (ca.OP_ADD, ca.OP_SUB):
            waiting += [(factor, parts[0]), (factor if code == ca.OP_ADD else -factor, parts[1])]
        elif code in (ca.OP_NEG, ca.OP_TWICE):
            waiting.append((factor * (-1 if code == ca.OP_NEG else 2), parts[0]))
        elif code == ca.OP_MUL and any(known):
            waiting.append((factor * parts[known.index(True)], parts[known.index(False)]))
        elif code == ca.OP_DIV and known[1]:
            waiting.append((factor / parts[1], parts[0]))
        elif code == ca.OP_IF_ELSE_ZERO:
            waiting.append((factor, parts[1]))
        else:
            yield factor, term


def _jump(output: ca.SX, factor: ca.SX, term: ca.SX, unknowns: ca.SX) -> ca.SX | None:
    """By how much `factor * term` makes `output` wrap, if it does."""
    if term.is_op(ca.OP_ATAN2):
        return factor * 2 * math.pi
    if term.is_op(ca.OP_ATAN) and term.dep(0).is_op(ca.OP_TAN):
        return factor * math.pi
    if term.is_op(ca.OP_FMOD) or term.is_op(ca.OP_REMAINDER):
        return None if ca.depends_on(term.dep(1), unknowns) else factor * term.dep(1)
    if _is_rounding(term):
        # In a - p floor(a / p) the steps undo the ramp. In a quantised reading they are the ramp.
        slopes = ca.gradient(output, unknowns), ca.gradient(factor * term.dep(0), unknowns)
        symbols = ca.symvar(ca.vertcat(*slopes))
        anywhere = np.random.default_rng(0).uniform(0.5, 1, len(symbols))
        ramp, steps = ca.Function("slopes", symbols, list(slopes)).call(anywhere.tolist())
        if steps.full().any() and np.allclose(ramp.full(), -steps.full(), rtol=1e-9, atol=0):
            return factor
    return None


def _is_rounding(term: ca.SX) -> bool:
    return bool(term.is_op(ca.OP_FLOOR) or term.is_op(ca.OP_CEIL))
