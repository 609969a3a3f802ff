import pytest

from benchmarks import interval_coverage as study


@pytest.mark.parametrize("noise", [study.white, study.outliers, study.coloured])
@pytest.mark.parametrize("case", [study.steady, study.dynamic])
def test_intervals_cover_the_truth_without_being_needlessly_wide(case, noise):
    # With 50 logs, 86 % is three standard errors below 95 %. Intervals that ignore the
    # correlation cover about 45 % under the coloured noise.
    share, width = study.coverage(case, noise, logs=50)
    assert share >= 0.86
    assert 0.7 < width < 1.5
