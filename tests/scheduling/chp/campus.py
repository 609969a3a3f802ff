"""The example plant, changed for a test."""

import tomllib
from datetime import timedelta
from pathlib import Path

import numpy as np

from h2twin.plant import Plant
from h2twin.series.series import Prices, instant

EXAMPLE = Path(__file__).parents[3] / "examples/campus-chp.toml"
ZONE = "America/Chicago"
PEAKY = [18, 20, 25, 40, 300, 900, 400, 60, 25, 20]


def campus(market="buy-and-sell", more=None, **chp):
    content = tomllib.loads(EXAMPLE.read_text("utf-8")) | (more or {})
    content["grid"]["market"] = market
    content["chp"] |= chp
    return Plant.model_validate(content)


def prices_of(values, start="2019-07-16T10:00", minutes=60):
    return Prices(instant(start, ZONE), timedelta(minutes=minutes), np.array(values, float), ZONE)
