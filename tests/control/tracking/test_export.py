import ctypes
import re
import subprocess

import numpy as np
import pytest

from h2twin.control.tracking.export import Export
from tests.control.rigs import NAMES, example, on_simulated_equipment

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror"]
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
SOURCES = ["controller.c", "law.c"]


def write(files, folder):
    for name, text in files.items():
        (folder / name).write_text(text)


@pytest.mark.parametrize(("precision", "share"), [("double", 1e-9), ("float", 5e-4)])
@pytest.mark.parametrize("name", NAMES)
def test_compiled_c_agrees_with_python_step_for_step(program, tmp_path, name, precision, share):
    law = example(name).law
    write(Export(law, precision).files(), tmp_path)
    build = [program("gcc"), *STRICT, "-O1", "-shared", "-fPIC", "-nostdlib", "-Wl,-z,defs"]
    subprocess.run([*build, *SOURCES, "-o", "controller.so"], cwd=tmp_path, check=True)
    library, real = ctypes.CDLL(str(tmp_path / "controller.so")), getattr(ctypes, f"c_{precision}")

    def array(values):
        return (real * len(values))(*values)

    courses, moved = on_simulated_equipment(name), [s["name"] for s in law.content["inputs"]]
    courses[law.signals[-1]][[40, 41, 90, 120]] = 1e6, 1e6, np.nan, -np.inf
    courses[moved[0]][[60, 61, 130]] = -5, 1e4, np.nan
    controller, memory, c_memory = law.controller(), None, ctypes.create_string_buffer(1024)
    library.h2_reset(c_memory)
    fallbacks = 0
    for period in range(len(courses[moved[0]])):
        now = {each: float(course[period]) for each, course in courses.items()}
        asked = dict.fromkeys(law.setpoint_limits, 0.5 + period // 150)
        move = controller.step(now, law.setpoints | asked, now, memory)
        memory, inputs = move.memory, array([now[each] for each in moved])
        readings = array([now[each] for each in law.signals])
        setpoints = array(list(asked.values())) if asked else None
        assert (
            bool(library.h2_step(c_memory, readings, setpoints, inputs, inputs)) == move.is_fallback
        )
        for each, value in zip(moved, inputs, strict=True):
            assert value == pytest.approx(move.inputs[each], abs=share * np.ptp(law.limits[each]))
        fallbacks += move.is_fallback
    assert fallbacks == 5


@pytest.mark.parametrize("level", ["-Os", "-O2"])
def test_the_hydride_law_fits_a_cortex_m4_and_needs_no_library(program, tmp_path, level):
    result = example("hydride-pod")
    write(result.files, tmp_path)
    build = [program("arm-none-eabi-gcc"), *STRICT, "-Wdouble-promotion", *CORTEX_M4, level]
    build += ["-nostdlib", "-Wl,--entry=h2_step", *SOURCES, "-o", "controller.elf"]
    assert subprocess.run(build, cwd=tmp_path, capture_output=True, check=True).stderr == b""
    sizes = subprocess.check_output([program("arm-none-eabi-size"), "controller.elf"], cwd=tmp_path)
    flash, data, zeroed = map(int, sizes.splitlines()[1].split()[:3])
    assert flash < 75_000
    assert data == zeroed == 0
    stated = int(re.search(r"(\d+) bytes of constants", result.files["controller.h"])[1])
    assert stated < flash < stated + 4000
