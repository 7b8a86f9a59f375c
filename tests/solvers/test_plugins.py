"""A fault in our plugin costs its own names and one warning, and never the user's import."""

import subprocess
import sys

import pytest

OURS, PYOMO = "import pyomo_switch", "import pyomo.environ as pyo"


@pytest.mark.parametrize(
    ("missing", "imports", "flags"),
    [
        ("pyomo_switch._pyomo.solvers.contrib_interface", [OURS, PYOMO], []),
        (
            "pyomo_switch._pyomo.solvers.contrib_interface",
            [PYOMO, OURS],
            ["-W", "error::RuntimeWarning"],
        ),
        ("wrapt", [OURS, PYOMO], []),
    ],
)
def test_a_broken_plugin_warns_once(missing, imports, flags):
    lines = [f"import sys; sys.modules[{missing!r}] = None", *imports, *imports]
    lines.append("print('switch.regularize' in pyo.TransformationFactory, pyo.value(1))")
    command = [sys.executable, *flags, "-c", "\n".join(lines)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"{missing != 'wrapt'} 1\n")
    assert done.stderr.count("could not register") == 1
    assert missing in done.stderr
    assert "Traceback" not in done.stderr
