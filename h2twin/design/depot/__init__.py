"""An electrolyzer site for given contracts, under the rules of the scheduler."""

from h2twin.design.depot.outcome import solve
from h2twin.design.depot.study import DepotStudy
from h2twin.design.depot.year import gather
from h2twin.design.kinds import Kind

KIND = Kind(DepotStudy, solve, gather)
