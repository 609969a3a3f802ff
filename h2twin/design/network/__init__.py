"""A regional hydrogen supply network over several periods, after chapter 3 of Ogumerem (2019),
"Application of Parametric Optimization and Control in the Smart Manufacturing of Hydrogen Systems".

`front.py` trades NPV against emissions. Each of its points is found by `search.py`, which takes
bounds from `blend.py` and plans from `descent.py`. `plan.py` prices and checks them independently.
"""

from h2twin.design.kinds import Kind
from h2twin.design.network.regions import gather
from h2twin.design.network.results import solve
from h2twin.design.network.study import NetworkStudy

KIND = Kind(NetworkStudy, solve, gather)
