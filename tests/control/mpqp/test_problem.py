import json

import pytest

from h2twin.control.mpqp.problem import read_problem
from h2twin.errors import InputError
from tests.control.mpqp.problems import saturation, tracking


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "problem.json"
    path.write_bytes(text.encode(encoding))
    return read_problem(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_problem_comes_back_from_its_file(tmp_path, encoding):
    data = tracking(0).to_dict() | {"name": "Kühler"}
    text = json.dumps(data, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    assert read(tmp_path, text, encoding).to_dict() == data


def test_remarks_and_empty_optional_keys_are_ignored(tmp_path):
    data = saturation().to_dict()
    text = json.dumps(data | {"remarks": "from the lab", "description": None})
    assert read(tmp_path, text).to_dict() == data


def test_matlab_may_flatten_single_rows_columns_and_numbers(tmp_path):
    text = """{"H": 1, "f": 0, "F": -1, "G": [1, -1, -1], "w": [[1], [1], [1]], "S": [0, 0, -1],
               "theta_lo": -3, "theta_hi": 3}"""
    assert read(tmp_path, text).to_dict() == saturation().to_dict()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"G": [[1, 0], [0, 1]]}, "G is 2 × 2, but must be 1 × 2"),
        ({"H": [[1, 0], [0]]}, "H must hold unquoted numbers, in rows of equal length"),
        ({"w": ["1"]}, "w must hold unquoted numbers"),
        ({"w": [None]}, "w holds a value that is missing"),
        ({"theta_hi": [float("inf")]}, "theta_hi holds .* infinite"),
        ({"theta_lo": [2]}, "Entry 1 of theta_lo is above"),
        ({"H": [[2, 1], [0, 2]]}, "not symmetric"),
        ({"H": [[1, 1], [1, 1]]}, "not positive definite"),
        ({"H": [[1, 0], [0, 0]]}, "not positive definite"),
        ({"n_u": 3}, "n_u must be a whole number from 1 to 2"),
        ({"nu": 1}, "Did you mean n_u"),
        ({"f": []}, "at least one entry"),
        ({"S": ...}, "missing: S"),
    ],
)
def test_a_mistake_is_named(tmp_path, change, message):
    data = {
        "H": [[1, 0], [0, 1]], "f": [0, 0], "F": [[1], [1]], "G": [[1, 0]], "w": [1], "S": [[0]],
        "theta_lo": [-1], "theta_hi": [1],
    }  # fmt: skip
    data = {key: value for key, value in (data | change).items() if value is not ...}
    with pytest.raises(InputError, match=f"problem.json: .*{message}"):
        read(tmp_path, json.dumps(data))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1, column 1"),
        ('{"H": [1,\n]}', "not valid JSON at line"),
        ("[1]", "one object"),
        ('{"w": 1, "w": 2}', "stands twice"),
        pytest.param("[" * 100_000, "nested too deeply", id="nested"),
    ],
)
def test_a_file_that_is_no_problem_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
