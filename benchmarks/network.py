"""The supply network: branch and price against a piecewise-linear program, and whole fronts.

python -m benchmarks.network             one point both ways, then the Texas front
python -m benchmarks.network point       or: texas, california, findings
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from h2twin.design.designer import design, gather
from h2twin.design.network.descent import Candidate, Flows
from h2twin.design.network.front import first_plans
from h2twin.design.network.problem import Problem
from h2twin.design.network.regions import regions_in
from h2twin.design.network.search import search
from h2twin.design.network.supply import solver_of, total
from h2twin.design.reader import load_study, study_from
from h2twin.milp.highs import Budget

EXAMPLES = Path(__file__).parents[1] / "examples"
PIECES = 8
PATIENCE = 3
"""The piecewise-linear program gets this many times the time that branch and price took."""


class Piecewise(Flows):
    """Each power law as chords, with a binary for each. Chords lie below the law, so its bound
    holds for the true problem. Vehicles come in fractions, which only helps it."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        sizes = problem.most_capacity * (np.arange(PIECES + 1) / PIECES)[:, None, None] ** 3
        sizes, shares = (np.moveaxis(each, 0, -1) for each in (sizes, problem.power_law(sizes)))

        def share(size):
            shape = (*problem.shape, PIECES)
            chosen, filled = self.columns(shape, 1, integer=True), self.columns(shape, 1)
            self.model.at_most(total(filled), total(chosen))
            self.model.at_most(total(chosen, axes=(3,)), 1.0)
            along, cost = (
                total(chosen, corners[..., :-1], (3,)) + total(filled, np.diff(corners), (3,))
                for corners in (sizes, shares)
            )
            self.model.equal(along, total(size))
            return cost

        def by_site(worth, key):
            return np.broadcast_to(
                np.reshape(worth, (-1, 1, 1)) * problem.each(key), problem.shape
            ).ravel()

        invested = share(self.expansion) * by_site(1, "reference_cost")
        self.costs.append(invested * problem.invested_worth.repeat(problem.existing.size))
        self.costs.append(
            share(self.capacity) * by_site(problem.daily_worth, "reference_upkeep_per_day")
        )
        self.emissions.append(invested * by_site(1e-3, "construction_ghg_kg_per_cost"))


def point() -> None:
    study = load_study(EXAMPLES / "network-texas.toml")
    problem = Problem(study, regions_in(gather(study)))
    cheap, _, known = first_plans(problem)
    goal = replace(cheap, per_t=0.0, limit_t=(known[0].ghg_t + known[1].ghg_t) / 2)

    def show(name, best, bound, seconds):
        cost, bound = (best.cost if best else np.inf) / 1e6, bound / goal.per_cost / 1e6
        proof = f"bound {bound:6.1f} M, gap {1 - bound / cost:5.1%}"
        print(f"{name:18} cost {cost:6.1f} M, {proof}, {seconds:5.1f} CPU s")

    print("Texas, with emissions limited to the middle of their range")
    began = time.process_time()
    outcome = search(problem, goal, known, Budget())
    show("branch and price", outcome.best, outcome.bound, ours := time.process_time() - began)

    piecewise = Piecewise(problem)
    solver, began = solver_of(piecewise.program(goal)), time.process_time()
    solver.resetOptions()  # HiGHS's own defaults
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": study.front.gap}.items():
        solver.setOptionValue(name, value)
    solver.cbMipInterrupt += lambda event: event.interrupt(
        time.process_time() - began > PATIENCE * ours
    )
    solver.run()
    solution = solver.getSolution()
    best = solution.value_valid and Candidate.of(
        problem, piecewise.plan(np.array(solution.col_value))
    )
    show("piecewise linear", best, solver.getInfo().mip_dual_bound, time.process_time() - began)


def front(name: str) -> None:
    began = time.process_time()
    result = design(load_study(EXAMPLES / f"network-{name}.toml"))
    gaps = [each["gap"] for each in result.figures["pareto"]]
    print(
        f"{name}: {len(gaps)} points in {time.process_time() - began:.0f} CPU s "
        f"({result.seconds:.0f} s by the clock); gap {np.mean(gaps):.2%} on average, "
        f"{max(gaps):.2%} at most"
    )


def findings() -> None:
    """The technology mix under other assumptions, as docs/network.md gives it."""
    for name, price, capture in [
        *(("texas", price, 0.6) for price in (100, 200, 250)),
        ("california", 100, 0.6),
        ("california", 200, 0.6),
        ("texas", 0, 0.0),
    ]:
        content = load_study(EXAMPLES / f"network-{name}.toml").content()
        content["oxygen"] |= {"sold": price > 0, "price_per_t": price}
        content["front"]["points"] = 1 if price else 2
        for technology in content["technology"].values():
            technology["capture_share"] = capture
        last = design(study_from(content)).figures["pareto"][-1]
        mix = ", ".join(f"{key} {share:.1%}" for key, share in last["shares"].items() if share)
        end = "best NPV" if price else "least emissions"
        print(f"{name}, oxygen at {price}, capture {capture}, {end}: {mix}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["point", "texas"]:
        {"point": point, "findings": findings}.get(part, lambda name=part: front(name))()
