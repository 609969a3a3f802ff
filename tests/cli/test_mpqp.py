import json

import pytest
from numpy.testing import assert_allclose

from h2twin.control.explicit.law import PiecewiseAffine
from tests.control.mpqp.compiled import run_law
from tests.control.mpqp.problems import direct_solutions, samples, saturation, tracking


def save(problem, path):
    path.write_text(json.dumps(problem.to_dict()))


def test_the_written_law_gives_the_applied_inputs(cli, program, tmp_path):
    problem = tracking(0)
    save(problem, tmp_path / "mpc.json")
    figures = json.loads(cli("mpqp", "mpc.json", "--out", "out", "--json").stdout)
    law = PiecewiseAffine.from_dict(json.loads((tmp_path / "out/law.json").read_text()))
    assert figures["regions"] == law.regions
    assert figures["seconds"] > 0
    thetas = samples(problem, 200)
    inputs, statuses = run_law(program("gcc"), tmp_path / "out", thetas)
    assert not statuses.any()
    assert_allclose(inputs, direct_solutions(problem, thetas)[:, : problem.n_u], atol=1e-9)


def test_precision_prefix_and_safe_input_reach_the_header(cli, tmp_path):
    save(saturation(), tmp_path / "mpc.json")
    options = "--precision float --prefix pod --safe-input -1"
    assert "Regions     3," in cli("mpqp", "mpc.json", "--out", ".", *options.split()).stdout
    header = (tmp_path / "law.h").read_text()
    assert "int pod_law(const float *theta, float *u);" in header
    assert "the safe input: -1." in header


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("mpc.json", "--max-regions 2", "more than 2 regions"),
        ("mpc.json", "--time-limit 1e-9", "not complete"),
        ("mpc.json", "--safe-input 4", "outside its limits"),
        ("law.json", "", "is an input"),
    ],
)
def test_a_refusal_leaves_the_last_law_alone(cli, tmp_path, name, options, message):
    save(saturation(), tmp_path / name)
    (tmp_path / "law.c").write_text("the last law")
    result = cli("mpqp", name, "--out", ".", *options.split())
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr
    assert (tmp_path / "law.c").read_text() == "the last law"
