"""A controller's export, timed from within C."""

import ctypes
import tempfile
from pathlib import Path

import numpy as np

from explicit import export_c
from ocp.compiled import load_c
from ocp.model import model_of, read_conditions
from robust.native import FLAGS

STEP, PREPARE, LOOK_UP, RESET = range(4)


class Exported:
    """It is built for this processor, as a native controller in Python is."""

    def __init__(self, mpc, **settings):
        self._model = model_of(mpc.problem)
        with tempfile.TemporaryDirectory() as folder:
            self.report = export_c(mpc, folder, name="it", **settings)
            files = [Path(folder, name) for name in ("it.h", "it.c", "it_tables.c", "it_network.c")]
            files.append(Path(__file__).with_name("native_timing.c"))
            source = "\n".join(file.read_text() for file in files if file.exists())
        self._timed = load_c(source.replace('#include "it.h"', ""), FLAGS).timed
        self._timed.restype = ctypes.c_double
        self._timed.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p]

    def call(self, now, time, request=STEP):
        """The seconds of the call, or NaN if it failed; and the plan."""
        given, plan = read_conditions(self._model, now, time), np.empty(self._model.plan_shape)
        data = np.concatenate([given.state, given.parameters.ravel(), given.previous, [time]])
        return self._timed(request, data.ctypes.data, plan.ctypes.data), plan
