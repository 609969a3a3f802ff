"""A law as a compiled program."""

import subprocess

import numpy as np

from h2twin.control.explicit.c99 import c_header, c_source

_WARNINGS = ["all", "extra", "conversion", "double-promotion", "shadow", "error"]
STRICT = ["-std=c99", "-pedantic", *(f"-W{name}" for name in _WARNINGS)]
_MAIN = """
#include <stdio.h>
#include "law.h"
int main(void)
{
    REAL theta[H2_LAW_PARAMETERS], u[H2_LAW_OUTPUTS + 1];
    while (fread(theta, sizeof theta, 1, stdin)) {
        u[H2_LAW_OUTPUTS] = (REAL)h2_law(theta, u);
        fwrite(u, sizeof u, 1, stdout);
    }
    return 0;
}
"""


def write_law(law, folder, precision="double"):
    (folder / "law.c").write_text(c_source(law, precision=precision))
    (folder / "law.h").write_text(c_header(law, precision=precision))


def run_law(gcc, folder, thetas, precision="double"):
    """The inputs and statuses that the folder's law.c gives."""
    (folder / "main.c").write_text(_MAIN)
    build = [gcc, *STRICT, "-O2", f"-DREAL={precision}", "law.c", "main.c"]
    subprocess.run(build, cwd=folder, check=True)
    dtype = np.float64 if precision == "double" else np.float32
    data = np.asarray(thetas, dtype=dtype).tobytes()
    run = subprocess.run([folder / "a.out"], input=data, capture_output=True, check=True)
    rows = np.frombuffer(run.stdout, dtype).reshape(len(thetas), -1)
    return rows[:, :-1], rows[:, -1].astype(int)


def evaluated_in_c(gcc, folder, law, thetas, precision="double"):
    """One row for each theta, NaN where flagged."""
    write_law(law, folder, precision)
    inputs, statuses = run_law(gcc, folder, thetas, precision)
    return np.where(statuses[:, None] == 0, inputs, np.nan)
