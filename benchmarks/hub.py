"""The hub's full year with 36 types of block, and short horizons beside the per-block statement.

H2TWIN_REFERENCE=... python -m benchmarks.hub      (without it, the wind is synthetic)
"""

import os
import time
from dataclasses import replace
from pathlib import Path

from h2twin.design.designer import design, gather
from h2twin.design.hub.results import hub_of, offer
from h2twin.design.hub.search import least_lcoh
from h2twin.design.reader import load_study, study_from
from h2twin.design.study import Job, Study
from h2twin.milp.highs import Budget
from tests.design.hub.per_block import per_block_optimum

EXAMPLES = Path(__file__).parents[1] / "examples"
WIND = "data/renewables/wind_cf_ijmuiden_ver_2019.csv"
GAP = 1e-4
MOST_OF_A_TYPE = 10
"""For both statements. Without it the per-block one has 6,760 blocks instead of 360."""
PER_BLOCK_LIMIT_S = 60
HORIZONS = (("January", 0, 48), ("April", 90, 48), ("July", 181, 48), ("October", 273, 48))
"""The month, its first day's place in the year, and the hours."""


def example(name: str) -> Study:
    content = load_study(EXAMPLES / f"hub-{name}.toml").content()
    if reference := os.environ.get("H2TWIN_REFERENCE"):
        content["supply"]["wind"]["profile"] = str(Path(reference) / WIND)
    return study_from(content)


def years() -> None:
    print("| Year, 36 types | LCOH | Gap | Iterations | CPU seconds | Blocks |")
    print("|---|---|---|---|---|---|")
    for name in ("wind", "wind-compressed", "tiers"):
        began = time.process_time()
        found = design(example(name)).figures
        seconds = time.process_time() - began
        print(
            f"| {name}{' (synthetic)' * found['synthetic_wind']} | {found['lcoh']:.3f} "
            f"| {found['gap']:.2%} | {found['iterations']} | {seconds:.1f} | {found['blocks']} |"
        )


def short_horizons() -> None:
    """Each begins on the first day of a month. Both statements start from the same trial cost."""
    study = example("wind")
    inputs = gather(study)
    types = offer(study, inputs)[0].values()
    year, _ = hub_of(study, inputs, [t.model_copy(update={"most": MOST_OF_A_TYPE}) for t in types])
    print(f"\n| To {GAP:.2%} | LCOH | Per block | Same blocks | CPU seconds | Per block | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for month, day, hours in HORIZONS:
        hub = replace(year, supply=year.supply[24 * day : 24 * day + hours])
        began = time.process_time()
        ours = least_lcoh(hub, GAP, Job())
        between = time.process_time()
        budget = Budget(time.monotonic() + PER_BLOCK_LIMIT_S)
        theirs = per_block_optimum(hub, ours.iterations[0].trial, GAP, budget)
        ours_s, theirs_s = between - began, time.process_time() - between
        more = "" if theirs.is_proven else "unfinished at "
        print(
            f"| {hours} h of {month} | {ours.operation.lcoh:.5f} | {theirs.lcoh:.5f} "
            f"| {ours.operation.built.tolist() == theirs.built} | {ours_s:.2f} "
            f"| {more}{theirs_s:.1f} | {more}{theirs_s / ours_s:.0f} |",
            flush=True,
        )
        assert ours.gap <= GAP
        assert ours.bound <= theirs.lcoh * (1 + 1e-7)


if __name__ == "__main__":
    years()
    short_horizons()
