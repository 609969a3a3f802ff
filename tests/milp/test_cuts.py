import numpy as np
import pytest

from h2twin.milp.cuts import CutModel
from h2twin.milp.highs import Budget, solve
from h2twin.milp.model import Model


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_and_the_best_enclose_the_optimum_of_the_whole_program(seed):
    random, model = np.random.default_rng(seed), Model(200)
    sizes = [model.scalar(0, 10) for _ in range(3)]
    bought = model.variable()
    own = model.total(size.repeated(200) * random.random(200) for size in sizes)
    model.at_most(model.constant(random.uniform(1, 5, 200)), own + bought)
    program = model.minimising([bought * random.uniform(1, 9, 200), *(s * 250.0 for s in sizes)])
    optimum = solve(program, Budget()).objective

    cuts = CutModel(program, np.arange(3), np.full(3, 250.0))
    assert cuts.at(np.zeros(3), Budget()).objective > 1.2 * optimum
    assert cuts.bound <= optimum
    found = cuts.minimise(Budget(), close=0.1)
    assert cuts.bound - 1e-6 <= optimum <= found.objective + 1e-6 <= cuts.bound + 0.1001
