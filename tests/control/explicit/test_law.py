import copy
import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from h2twin.control.explicit.law import PiecewiseAffine
from h2twin.control.mpqp.solver import solve_mpqp
from h2twin.errors import InputError
from tests.control.mpqp.compiled import evaluated_in_c
from tests.control.mpqp.problems import (
    dense,
    direct_solutions,
    evaluated,
    samples,
    saturation,
    tracking,
)

pytestmark = pytest.mark.parametrize("search", ["tree", "walk"])


def test_two_steps_beyond_a_hard_limit_are_flagged_and_finite_and_the_next_is_normal(search):
    law = solve_mpqp(saturation(), search=search).with_safe_input([-0.25])
    steps = [law.evaluate([theta]) for theta in (0.5, 2.5, 2.1, 1.5)]
    assert [inside for _, inside in steps] == [True, False, False, True]
    assert_allclose([u[0] for u, _ in steps], [0.5, -0.25, -0.25, 1])


@pytest.mark.parametrize("theta", [np.nan, np.inf, -np.inf, -3.001, 1e308])
def test_a_parameter_out_of_range_gives_the_safe_input(search, theta):
    law = solve_mpqp(replace(saturation(), theta_hi=[4]), search=search)
    assert law.evaluate([theta]) == (pytest.approx([0.5]), False)  # the optimum at the middle
    assert law.locate([theta]) == -1


def test_a_wrong_count_of_parameters_or_an_unsafe_safe_input_is_refused(search):
    law = solve_mpqp(saturation(), search=search)
    with pytest.raises(InputError, match="1 parameters"):
        law.evaluate([1, 2])
    with pytest.raises(InputError, match="outside its limits, -1 to 1"):
        law.with_safe_input([1.5])


def test_rounding_never_carries_an_input_over_its_limit(search):
    law = solve_mpqp(saturation(), search=search)
    assert max(law.evaluate([1 + step * 2e-10])[0][0] for step in range(30)) == 1


def test_a_law_survives_json_and_a_worker_process(search):
    problem = dense(1)
    law, thetas = solve_mpqp(problem, search=search), samples(problem, 200)
    before = evaluated(law.evaluate, thetas)
    loaded = PiecewiseAffine.from_dict(json.loads(json.dumps(law.to_dict(), allow_nan=False)))
    for again in (loaded, pickle.loads(pickle.dumps(law))):
        assert_array_equal(evaluated(again.evaluate, thetas), before)


def test_a_newer_format_is_named(search):
    data = solve_mpqp(saturation(), search=search).to_dict() | {"format_version": 2}
    with pytest.raises(InputError, match="format 2"):
        PiecewiseAffine.from_dict(data)


def _places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from _places(value[key], (*path, key))


def test_any_one_damaged_entry_is_refused_or_still_ends_with_a_finite_input(search):
    whole = {"law": solve_mpqp(saturation(), search=search).to_dict()}
    wrong = [None, "x", [], {}, [[1], 2], True, -1, 0, 1, 2, 3, 4, 5, 6, 7, 0.5, 10**30, np.nan]
    refused = accepted = 0
    for *path, last in list(_places(whole))[1:]:
        for value in [*wrong, 1e119, ...]:
            data = holder = copy.deepcopy(whole)
            for key in path:
                holder = holder[key]
            holder[last] = value
            if value is ...:
                del holder[last]
            try:
                law = PiecewiseAffine.from_dict(data.get("law"))
            except InputError:
                refused += 1
                continue
            accepted += 1
            assert all(np.isfinite(law.evaluate([t])[0]).all() for t in np.arange(-3, 3.1, 0.5))
            assert 0 < law.worst_case_operations < 200
    assert refused > accepted > 0


def test_a_search_that_circles_is_refused_or_ends_in_a_scan(search, program, tmp_path):
    problem = dense(1)
    data = solve_mpqp(problem, search=search).to_dict()
    if search == "tree":
        data["search"]["nodes"][-1][1] = data["search"]["root"]
        with pytest.raises(InputError, match="leads nowhere or back"):
            PiecewiseAffine.from_dict(data)
        return
    data["search"]["facet_neighbour"] = [0] * len(data["search"]["facet_neighbour"])
    law, thetas = PiecewiseAffine.from_dict(data), samples(problem, 300)
    direct = direct_solutions(problem, thetas)
    assert 0 < np.isnan(direct[:, 0]).sum() < 300
    assert_allclose(evaluated(law.evaluate, thetas), direct, atol=1e-9)
    assert_allclose(evaluated_in_c(program("gcc"), tmp_path, law, thetas), direct, atol=1e-9)


def test_no_evaluation_tests_more_planes_than_the_stated_worst_case(search):
    class Counting(np.ndarray):
        tests = 0

        def dot(self, point):
            Counting.tests += self.size // len(point)
            return np.asarray(self) @ point

    law = solve_mpqp(tracking(1), outputs=1, search=search)
    sides = np.stack([law.planes, -law.planes], axis=1).reshape(2 * len(law.planes), -1)
    find, most = law.search.finder(sides.view(Counting), len(law.pieces)), 0
    for t in np.random.default_rng(0).uniform(-1, 1, (500, law.parameters)):
        Counting.tests = 0
        find(np.append(t, 1))
        most = max(most, Counting.tests)
    assert 0 < most * 2 * law.parameters < law.worst_case_operations


def test_loading_and_running_a_law_needs_no_solver(search):
    data = solve_mpqp(saturation(), search=search).to_dict()
    script = f"""
import sys
from h2twin.control.explicit.law import PiecewiseAffine
assert PiecewiseAffine.from_dict({data}).evaluate([0])[1]
assert not {{"daqp", "scipy", "pandas", "highspy", "casadi", "pydantic"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
