"""A gas turbine for peak prices, with an electrolyzer and a store that make its hydrogen."""

from h2twin.design.kinds import Kind
from h2twin.design.peaker.sizing import solve
from h2twin.design.peaker.study import PeakerStudy

KIND = Kind(PeakerStudy, solve)
