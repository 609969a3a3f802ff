import math

import numpy as np
import pytest

from h2twin import InputError
from h2twin.models.catalogue import load_model, named_model
from h2twin.models.parameter_file import read_parameters, write_parameters
from h2twin.models.symbolic import Buffered, Symbolic, vector

SOURCE = """
from h2twin import Model, Quantity
from h2twin.models.maths import exp

class Lag(Model):
    states = (Quantity("level_m", "m", 1.0),)
    inputs = (Quantity("target_m", "m", 0.0),)
    outputs = (Quantity("growth", ""),)
    parameters = (Quantity("lag_s", "s", 4.0, low=1e-6),)
    step_s = 0.25

    def derivatives(self, v):
        return {"level_m": (v.target_m - v.level_m) / v.lag_s}

    def observe(self, v):
        return {"growth": exp(v.level_m)}
"""


@pytest.fixture
def load(tmp_path):
    def load(source=SOURCE, reference="mine.py"):
        (tmp_path / "mine.py").write_text(source)
        return load_model(reference, tmp_path)

    return load


def after(model, seconds):
    step = Buffered(Symbolic(model).step(seconds))
    return step(vector(model.states), [0.0], [], vector(model.parameters), seconds)[0][0]


@pytest.mark.parametrize("stiff", [False, True])
def test_a_users_model_takes_floats_arrays_and_symbols(load, stiff):
    model = load()
    model.stiff = stiff
    assert model.observe(model.values())["growth"] == pytest.approx(math.e)
    assert model.observe(model.values(level_m=np.array([0, 2])))["growth"] == pytest.approx(
        [1, math.e**2]
    )
    assert after(model, 2.0) == pytest.approx(math.exp(-0.5), rel=1e-5)


def test_the_stiff_integrator_settles_a_fast_state(load):
    model = load().with_values({"lag_s": 1e-5})
    model.stiff = True
    assert after(model, 1.0) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('{"growth"', '{"growht"', "disagree on growht"),
        ("v.lag_s", "v.lag", "fails at its own values"),
        ('Quantity("growth"', 'Quantity("level_m"', "used once"),
        ("class Lag", "clas Lag", "SyntaxError"),
        ("exp(v.level_m)", "1 if v.level_m > 0 else 0", "no `if` on a value"),
        ("from h2twin.models.maths import exp", "from math import exp", "h2twin.models.maths"),
    ],
)
def test_a_mistake_in_a_users_model_is_named(load, old, new, message):
    with pytest.raises(InputError, match=message):
        Symbolic(load(SOURCE.replace(old, new)))


def test_a_name_off_the_wire_never_runs_a_file(load, tmp_path):
    load()
    with pytest.raises(InputError, match="There is no model"):
        named_model(str(tmp_path / "mine.py"))


def test_parameters_survive_their_file_and_are_checked(load, tmp_path):
    file, model = tmp_path / "parameters.toml", load()
    write_parameters(file, "mine.py", {"lag_s": 1 / 3}, {"lag_s": "two\nlines"})
    assert read_parameters(file, model) == {"lag_s": 1 / 3}
    for parameters, message in (({"lag": 1}, "Did you mean lag_s"), ({"lag_s": -1}, "outside")):
        write_parameters(file, "mine.py", parameters)
        with pytest.raises(InputError, match=message):
            read_parameters(file, model)
