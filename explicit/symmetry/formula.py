"""SX expressions as plain lists, for files that must outlive any version of CasADi."""

from typing import Any

import casadi as ca

from ocp.compiled import BINARY_LIBM, UNARY_LIBM, code_of

_UNARY = ("neg", "sq", "twice", "inv", "fabs", "not", "sign", *UNARY_LIBM)
_BINARY = (
    *("add", "sub", "mul", "div", "constpow", "fmin", "fmax", *BINARY_LIBM),
    *("lt", "le", "eq", "ne", "and", "or", "if_else_zero"),
)
_CODES = {name: code_of(name) for name in (*_UNARY, *_BINARY)}
_NAMES = {code: name for name, code in _CODES.items()}


def encode(inputs: ca.SX, outputs: ca.SX) -> dict[str, Any]:
    """`steps` that each give one value, and which of those are the `outputs`.

    A step is ["input", index], ["constant", number], or an operation and its operands' steps.
    """
    function = ca.Function("formula", [inputs], [ca.densify(outputs)], {"cse": True})
    steps: list[list[Any]] = []
    step_in: dict[int, int] = {}
    results = [0] * outputs.numel()
    for index in range(function.n_instructions()):
        code = function.instruction_id(index)
        reads, writes = function.instruction_input(index), function.instruction_output(index)
        if code == ca.OP_OUTPUT:
            results[writes[1]] = step_in[reads[0]]
            continue
        if code == ca.OP_INPUT:
            steps.append(["input", reads[1]])
        elif code == ca.OP_CONST:
            steps.append(["constant", function.instruction_constant(index)])
        elif code in _NAMES:
            steps.append([_NAMES[code], *(step_in[register] for register in reads)])
        else:
            raise ValueError("A symmetry may use only arithmetic and elementary functions.")
        step_in[writes[0]] = len(steps) - 1
    return {"steps": steps, "outputs": results}


def decode(formula: dict[str, Any], inputs: ca.SX) -> ca.SX:
    """The outputs of `formula` for `inputs`."""
    values: list[ca.SX] = []
    for name, *operands in formula["steps"]:
        if name == "input":
            values.append(inputs.elements()[operands[0]])
        elif name == "constant":
            values.append(ca.SX(float(operands[0])))
        elif name in _UNARY:
            values.append(ca.SX.unary(_CODES[name], values[operands[0]]))
        else:
            values.append(ca.SX.binary(_CODES[name], values[operands[0]], values[operands[1]]))
    return ca.vertcat(*(values[step] for step in formula["outputs"]))
