"""A combined cycle with flexible CO2 capture, an electrolyzer, a store and co-firing."""

from h2twin.design.combined_cycle.dynamics import gather
from h2twin.design.combined_cycle.sizing import solve
from h2twin.design.combined_cycle.study import CombinedCycleStudy
from h2twin.design.kinds import Kind

KIND = Kind(CombinedCycleStudy, solve, gather)
