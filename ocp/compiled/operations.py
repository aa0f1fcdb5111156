"""CasADi's scalar operations that are spelt alike wherever we write them out."""

import casadi as ca

UNARY_LIBM = (
    *("sqrt", "exp", "expm1", "log", "log1p", "erf", "floor", "ceil"),
    *(
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "acosh",
        "atanh",
    ),
)
BINARY_LIBM = ("pow", "atan2", "hypot", "fmod", "remainder", "copysign")

ARITHMETIC = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "1.0 / {0}",
}


def code_of(name: str) -> int:
    return int(getattr(ca, f"OP_{name.upper()}"))


def libm_calls(prefix: str = "") -> dict[int, str]:
    """C templates, by operation, that call libm's functions under `prefix`."""
    unary = {code_of(name): f"{prefix}{name}({{0}})" for name in UNARY_LIBM}
    binary = {code_of(name): f"{prefix}{name}({{0}}, {{1}})" for name in BINARY_LIBM}
    return unary | binary | {ca.OP_CONSTPOW: binary[ca.OP_POW]}
