import threading
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from h2twin.control.mpqp import distance, partition, solver
from h2twin.control.mpqp.budget import TooManyRegions
from h2twin.control.mpqp.problem import ParametricQp, read_problem
from h2twin.control.mpqp.solver import solve_mpqp
from h2twin.errors import Cancelled, H2TwinError, Infeasible, InputError, OutOfTime
from tests.control.mpqp.compiled import evaluated_in_c
from tests.control.mpqp.problems import (
    degenerate,
    dense,
    direct_solutions,
    evaluated,
    in_other_units,
    samples,
    saturation,
    tracking,
)

FAMILIES = (dense, degenerate, tracking)


def assert_same(ours, direct, tolerance=1e-6):
    """NaN must meet NaN, so a hole or an answer at an infeasible point fails too."""
    assert_allclose(ours, direct[:, : ours.shape[1]], rtol=0, atol=tolerance, equal_nan=True)


def case(reference, number):
    return read_problem(next(reference.glob(f"cases/mpqp/p{number}_*.json")))


@pytest.mark.parametrize("number", range(1, 9))
def test_python_and_c_agree_with_daqp_on_the_reference_problems(
    reference, program, tmp_path, number
):
    problem = case(reference, number)
    thetas = samples(problem)
    direct = direct_solutions(problem, thetas)
    assert np.isfinite(direct[:, 0]).sum() == {3: 1790, 7: 1792}.get(number, 2000)
    law = solve_mpqp(problem, outputs=problem.n_u)
    assert_same(evaluated(law.evaluate, thetas), direct)
    assert_same(evaluated_in_c(program("gcc"), tmp_path, law, thetas), direct)
    assert_same(evaluated_in_c(program("gcc"), tmp_path, law, thetas, "float"), direct, 1e-3)
    assert_same(evaluated(solve_mpqp(problem, search="walk").evaluate, thetas), direct)
    published = {1: 9, 2: 71, 3: 385, 5: 637, 6: 2913, 8: 4853}  # by PPOPT; p4 and p7 are moot
    assert law.regions == published.get(number, law.regions)


@pytest.mark.parametrize("number", [3, 4, 5, 7])
def test_small_regions_near_the_middle_and_the_corners_of_the_box_are_right(reference, number):
    problem = case(reference, number)
    random = np.random.default_rng(1)
    thetas = samples(problem) * random.random((2000, 1))
    is_on_face = random.random(thetas.shape) < 0.1
    thetas = np.where(is_on_face, np.sign(thetas) * problem.theta_hi, thetas)
    law = solve_mpqp(problem, outputs=problem.n_u)
    assert_same(evaluated(law.evaluate, thetas), direct_solutions(problem, thetas))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("family", FAMILIES)
def test_python_and_c_agree_with_daqp_on_random_problems(program, tmp_path, family, seed):
    problem = family(seed)
    thetas = samples(problem)
    direct = direct_solutions(problem, thetas)
    for search in ("tree", "walk"):
        law = solve_mpqp(problem, search=search)
        assert law.search.kind == search
        assert_same(evaluated(law.evaluate, thetas), direct)
        assert_same(evaluated_in_c(program("gcc"), tmp_path, law, thetas), direct)


@pytest.mark.parametrize("seed", [*range(8), 23, 64, 160, 212])
@pytest.mark.parametrize("family", FAMILIES)
def test_units_twelve_orders_apart_give_the_same_law(family, seed):
    problem = family(seed)
    thetas = samples(problem, 400)
    rescaled, to_its_theta, z_units = in_other_units(problem, seed)
    ours = evaluated(solve_mpqp(rescaled).evaluate, to_its_theta(thetas)) / z_units
    assert_same(ours, direct_solutions(problem, thetas))


@pytest.mark.parametrize("search", ["tree", "walk"])
@pytest.mark.parametrize("seed", [*range(10, 22), 454, 503, 971, 990])
def test_points_exactly_on_facets_vertices_and_edges_of_the_feasible_set(seed, search):
    problem = degenerate(seed)
    thetas = np.round(2 * samples(problem, 300)) / 2
    law = solve_mpqp(problem, search=search)
    assert_same(evaluated(law.evaluate, thetas), direct_solutions(problem, thetas))


def test_regions_with_the_same_first_input_merge_into_one_piece():
    # Two independent saturations: 3 × 3 regions, but z1 has three laws.
    problem = ParametricQp(
        H=np.eye(2), f=[0, 0], F=-np.eye(2), G=np.vstack([np.eye(2), -np.eye(2)]), w=np.ones(4),
        S=np.zeros((4, 2)), theta_lo=[-2, -2], theta_hi=[2, 2],
    )  # fmt: skip
    law = solve_mpqp(problem, outputs=1)
    assert (law.regions, len(law.pieces), len(law.planes)) == (9, 3, 2)
    assert law.locate([1.5, -1.5]) == law.locate([1.2, 0]) != law.locate([0, 0])


def test_a_problem_without_constraints_is_one_affine_law():
    law = solve_mpqp(replace(saturation(), G=[], w=[], S=[]))
    assert law.regions == 1
    assert law.evaluate([2.5]) == (pytest.approx([2.5]), True)


@pytest.mark.parametrize("fixed", [[0], [0, 1, 2]])
def test_a_parameter_may_be_fixed(fixed):
    problem = tracking(0, states=1)
    low, high = problem.theta_lo.copy(), problem.theta_hi.copy()
    low[fixed] = high[fixed] = 0.7
    problem = replace(problem, theta_lo=low, theta_hi=high)
    thetas = samples(problem, 200)
    assert_same(evaluated(solve_mpqp(problem).evaluate, thetas), direct_solutions(problem, thetas))


def test_a_feasible_set_that_is_a_speck_in_a_corner_is_found():
    problem = replace(saturation(), theta_lo=[1.999], theta_hi=[50])
    law = solve_mpqp(problem)
    assert [law.evaluate([theta])[1] for theta in (1.9995, 2, 2.0005)] == [True, True, False]


def test_a_huge_limit_that_stands_for_none_changes_nothing():
    problem = dense(3)
    (_, n), p = problem.G.shape, len(problem.theta_lo)
    padded = replace(
        problem,
        G=np.vstack([problem.G, *[np.eye(n), -np.eye(n)] * 20]),
        w=np.append(problem.w, np.full(40 * n, 1e20)),
        S=np.vstack([problem.S, np.zeros((40 * n, p))]),
    )
    thetas = samples(problem, 300)
    assert_same(evaluated(solve_mpqp(padded).evaluate, thetas), direct_solutions(problem, thetas))


def test_an_infeasible_problem_is_refused():
    with pytest.raises(Infeasible, match="any theta"):
        solve_mpqp(replace(saturation(), theta_lo=[2.5]))
    with pytest.raises(Infeasible, match="no interior"):
        solve_mpqp(replace(saturation(), theta_lo=[2]))


def test_a_limit_is_a_refusal_and_never_part_of_a_law():
    assert solve_mpqp(saturation(), max_regions=3).regions == 3
    with pytest.raises(TooManyRegions, match="more than 2 regions"):
        solve_mpqp(saturation(), max_regions=2)
    with pytest.raises(OutOfTime, match="none was made"):
        solve_mpqp(saturation(), time_limit_s=1e-9)


def test_a_tree_that_is_too_large_gives_way_to_the_walk_unless_it_was_demanded(monkeypatch):
    monkeypatch.setattr(solver, "MOST_SPLITS", {"auto": 5, "tree": 5})
    assert solve_mpqp(tracking(0)).search.kind == "walk"
    with pytest.raises(InputError, match="Use the walk"):
        solve_mpqp(tracking(0), search="tree")


def test_progress_is_reported_and_a_solve_can_be_cancelled():
    cancel, messages = threading.Event(), []
    with pytest.raises(Cancelled):
        solve_mpqp(
            tracking(0), cancel=cancel, progress=lambda m: (messages.append(m), cancel.set())
        )
    assert len(messages) == 1


@pytest.mark.parametrize(
    "arguments",
    [{"outputs": 0}, {"outputs": 2}, {"max_regions": 0}, {"time_limit_s": np.nan}, {"search": "x"}],
)
def test_a_senseless_argument_is_refused(arguments):
    with pytest.raises(InputError):
        solve_mpqp(saturation(), **arguments)


def test_regions_that_the_search_loses_are_found_again(monkeypatch):
    problem = tracking(2)

    def grow_one(self, active):
        """As if no facet could be crossed."""
        if (bits := partition.bits_of(active)) not in self.region_of:
            self._explore([(bits, active)])

    monkeypatch.setattr(partition.Partition, "grow_from", grow_one)
    law = solve_mpqp(problem)
    thetas = samples(problem, 500)
    assert_same(evaluated(law.evaluate, thetas), direct_solutions(problem, thetas))


def test_a_law_for_fewer_constraints_than_were_given_is_refused(monkeypatch):
    monkeypatch.setattr(distance, "_needed", lambda constraints, budget: [0])
    with pytest.raises(H2TwinError, match="agrees with a direct solve"):
        solve_mpqp(saturation())


def test_a_wrong_law_is_refused(monkeypatch):
    right = partition.conditions

    def slightly_wrong(problem, sets):
        found = right(problem, sets)
        return replace(found, solution=found.solution * (1 + 1e-4))

    monkeypatch.setattr(partition, "conditions", slightly_wrong)
    with pytest.raises(H2TwinError, match="agrees with a direct solve"):
        solve_mpqp(tracking(2))
