"""The page and the folder of a study's result."""

from importlib import import_module
from importlib.util import find_spec

from h2twin.design.kinds import package_of
from h2twin.design.result import Design, to_csv
from h2twin.report.page import Block, Notice, Table, render


def design_report(result: Design) -> str:
    """The notes, the kind's own blocks if it has a module of them, and the summary."""
    blocks: list[Block] = []
    if result.synthetic_prices:
        blocks.append(Notice("The prices are synthetic, not market data.", is_warning=True))
    blocks += [Notice(note) for note in result.notes]
    module = f"h2twin.report.studies.{package_of(result.kind)}"
    if find_spec(module):
        blocks += import_module(module).blocks(result)
    blocks.append(Table("Summary", result.rows))
    return render(result.name, f"Design study: {result.kind}", blocks)


def design_files(result: Design) -> dict[str, str]:
    """All that `--out` writes, by file name."""
    tables = {f"{name}.csv": to_csv(table) for name, table in result.tables.items()}
    return {**tables, **result.files, "report.html": design_report(result)}
