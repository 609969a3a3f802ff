import subprocess
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from h2twin.control.explicit.c99 import c_source
from h2twin.control.mpqp.solver import solve_mpqp
from h2twin.errors import InputError
from tests.control.mpqp.compiled import STRICT, evaluated_in_c, run_law, write_law
from tests.control.mpqp.problems import direct_solutions, samples, saturation, tracking

CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]


def tool_output(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("search", ["tree", "walk"])
def test_the_status_tells_why_the_safe_input_was_given(program, tmp_path, search, precision):
    law = solve_mpqp(saturation(), search=search).with_safe_input([-0.25])
    write_law(law, tmp_path, precision)
    thetas = [0.5, 2.5, 2.1, 2, -3, 3.5, np.nan, -np.inf]
    inputs, statuses = run_law(program("gcc"), tmp_path, thetas, precision)
    assert statuses.tolist() == [0, 1, 1, 0, 0, 2, 2, 2]
    assert_allclose(inputs[:, 0], [0.5, -0.25, -0.25, 1, -1, -0.25, -0.25, -0.25], atol=1e-6)


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("search", ["tree", "walk"])
def test_a_law_of_one_region_compiles(program, tmp_path, search, precision):
    law = solve_mpqp(replace(saturation(), G=[], w=[], S=[]), search=search)
    assert_allclose(evaluated_in_c(program("gcc"), tmp_path, law, [2.5], precision), [[2.5]], 1e-6)


@pytest.mark.parametrize(("seed", "horizon", "search"), [(0, 3, "tree"), (1, 8, "walk")])
def test_hundreds_of_regions_in_six_parameters_fit_75_kb_of_a_cortex_m4(
    program, tmp_path, seed, horizon, search
):
    problem = tracking(seed, states=3, inputs=2, moves=2, horizon=horizon, slack_weight=1e3)
    law = solve_mpqp(problem, outputs=2)
    assert (law.parameters, law.search.kind) == (6, search)
    assert law.regions > 300
    thetas = samples(problem)
    ours = evaluated_in_c(program("gcc"), tmp_path, law, thetas, "float")
    assert_allclose(ours, direct_solutions(problem, thetas)[:, :2], atol=1e-4)

    tool_output(
        program("arm-none-eabi-gcc"), *STRICT, *CORTEX_M4, "-O2", "-c", "law.c", cwd=tmp_path
    )
    sizes = tool_output(program("arm-none-eabi-size"), "law.o", cwd=tmp_path).splitlines()[1]
    flash, data, zeroed = map(int, sizes.split()[:3])
    assert flash < 75_000
    assert data == zeroed == 0
    assert 0 < flash - law.size_bytes("float") < 1200
    assert not tool_output(program("arm-none-eabi-nm"), "--undefined-only", "law.o", cwd=tmp_path)


def test_two_laws_share_one_file_under_their_prefixes(program, tmp_path):
    fill = c_source(solve_mpqp(saturation()), prefix="fill", precision="float", header=None)
    hold = c_source(solve_mpqp(tracking(0), search="walk"), prefix="hold", header=None)
    (tmp_path / "both.c").write_text(fill + hold)
    tool_output(
        program("arm-none-eabi-gcc"), *STRICT, *CORTEX_M4, "-Os", "-c", "both.c", cwd=tmp_path
    )
    names = tool_output(program("arm-none-eabi-nm"), "-g", "--defined-only", "both.o", cwd=tmp_path)
    assert names.split()[2::3] == ["fill_law", "hold_law"]


@pytest.mark.parametrize(
    "options", [{"prefix": "2x"}, {"prefix": "a b"}, {"precision": "half"}, {"header": 'a"b'}]
)
def test_what_would_not_compile_is_refused(options):
    with pytest.raises(InputError):
        c_source(solve_mpqp(saturation()), **options)


def test_a_law_beyond_the_range_of_float_is_refused():
    law = solve_mpqp(replace(saturation(), F=[[1e40]], G=[], w=[], S=[]))
    with pytest.raises(InputError, match="Use double"):
        c_source(law, precision="float")
