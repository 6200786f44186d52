"""A cached kernel loads without Numba's compiler, and is compiled again after an edit of what it uses."""

import os
import subprocess
import sys

from engine.kernel import jit
from tests.support.servers import ROOT

PROGRAM = """
import sys
import numpy as np
import fees
from engine.kernel.jit import compiled
from weights import weighted

@compiled
def total(numbers):
    result = 0
    for number in numbers:
        result += weighted(number)
    return result - fees.FEES[1]

print(total(np.arange(5)), total.stats.cache_hits.total(), "numba.np.linalg" in sys.modules)
if "more" in sys.argv:
    assert total(np.array([0.5, 2.0])) == 4
"""
WEIGHTS = """
from engine.kernel.jit import inlined
from fees import WEIGHT

@inlined
def weighted(number):
    return number * WEIGHT
"""
FEES = "import numpy as np; WEIGHT = 2; FEES = np.array([0, 1]); UNUSED = 5"


def test_a_kernel_is_loaded_until_something_in_it_is_edited(tmp_path):
    for name, text in {"program": PROGRAM, "weights": WEIGHTS, "fees": FEES}.items():
        (tmp_path / f"{name}.py").write_text(text)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}

    def run(*arguments):
        command = [sys.executable, tmp_path / "program.py", *arguments]
        return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout.split()

    def edit(name, old, new):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))

    assert run() == ["19", "0", "True"]
    edit("fees.py", "UNUSED = 5", "UNUSED = 50")
    assert run("more") == ["19", "1", "False" if jit._LOADS_QUICKLY else "True"]
    edit("weights.py", "* WEIGHT", "** WEIGHT")
    assert run()[:2] == ["29", "0"]
    edit("fees.py", "WEIGHT = 2", "WEIGHT = 1 + 2")
    assert run()[:2] == ["99", "0"]
    edit("fees.py", "[0, 1]", "[0, 10]")
    assert run()[:2] == ["90", "0"]
