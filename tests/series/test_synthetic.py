import numpy as np
import pytest

from h2twin.series.prices import read_prices
from h2twin.series.profiles import read_profile
from h2twin.series.synthetic import synthetic_prices, synthetic_wind, write_synthetic


@pytest.mark.parametrize("generate", [synthetic_prices, synthetic_wind])
def test_an_instant_has_one_value_whatever_the_window(generate):
    long, short = (
        generate("2026-08-01", 120, step_minutes=15),
        generate("2026-10-25", 1, step_minutes=15),
    )
    assert len(short) == 100
    np.testing.assert_array_equal(long.between("2026-10-25", "2026-10-26").values, short.values)
    assert (generate("2026-10-25", 1, step_minutes=15, seed=1).values != short.values).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_synthetic_year_behaves_like_a_market(seed):
    prices = synthetic_prices("2024-01-01", 364, seed=seed, timezone="UTC").values
    wind = synthetic_wind("2024-01-01", 364, seed=seed, timezone="UTC").values
    weeks = prices.reshape(52, 7, 24)
    assert weeks[:, :, 19].mean() > weeks[:, :, 3].mean() > weeks[18:35, :, 13].mean()
    assert weeks[:, :5].mean() > weeks[:, 5:].mean()
    assert 0.01 < (prices < 0).mean() < 0.1
    assert np.corrcoef(prices, wind)[0, 1] < -0.3
    assert 0 <= wind.min() < wind.max() <= 1


def test_written_series_say_that_they_are_synthetic(tmp_path):
    prices, wind = synthetic_prices("2026-05-04", 2), synthetic_wind("2026-05-04", 2)
    write_synthetic(tmp_path / "prices.csv", prices)
    write_synthetic(tmp_path / "wind.csv", wind)
    back = read_prices(tmp_path / "prices.csv")
    assert (back.synthetic, back.currency, back.start) == (True, "EUR", prices.start)
    np.testing.assert_array_equal(back.values, prices.values)
    np.testing.assert_array_equal(read_profile(tmp_path / "wind.csv").values, wind.values)
    assert (tmp_path / "wind.csv").read_text().startswith("# Synthetic")
