"""A hub of electrolyzer blocks, after Cooper et al. (2022), "A Framework for the Design &
Operation of a Large-Scale Wind-Powered Hydrogen Electrolyzer Hub".

Level one designs the blocks (`sizing.py`), unless a catalogue gives them. Level two chooses among
them and runs them for a year (`search.py`).
"""

from h2twin.design.hub.results import solve
from h2twin.design.hub.sources import gather
from h2twin.design.hub.study import HubStudy
from h2twin.design.kinds import Kind

KIND = Kind(HubStudy, solve, gather)
