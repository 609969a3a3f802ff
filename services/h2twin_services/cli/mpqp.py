"""`h2twin mpqp`: a multiparametric QP to its explicit law in C."""

import json
import time
from pathlib import Path
from typing import Annotated, Literal

import typer

from h2twin_services.cli.output import JsonOption, now_and_then, print_json, print_rows


def mpqp(
    problem: Annotated[
        Path, typer.Argument(help="JSON with H, f, F, G, w, S, theta_lo, theta_hi and n_u.")
    ],
    out: Annotated[Path, typer.Option(help="The folder for law.c, law.h and law.json.")],
    precision: Annotated[
        Literal["double", "float"], typer.Option(help="The C type of all numbers.")
    ] = "double",
    prefix: Annotated[str, typer.Option(help="The C function is PREFIX_law.")] = "h2",
    safe_input: Annotated[
        list[float] | None,
        typer.Option(help="u where the law does not hold; give it once for each input."),
    ] = None,
    search: Annotated[
        Literal["auto", "tree", "walk"], typer.Option(help="How the law finds its region.")
    ] = "auto",
    max_regions: Annotated[int, typer.Option(min=1, help="Refuse a larger law.")] = 100_000,
    time_limit: Annotated[float, typer.Option(help="Refuse after these seconds.")] = 600.0,
    as_json: JsonOption = False,
) -> None:
    """Solve min 0.5 z'Hz + (f + F theta)'z subject to G z <= w + S theta for every theta, and
    write the first n_u entries of z as a function in C."""
    from h2twin.control.explicit.c99 import c_header, c_source, check_prefix
    from h2twin.control.mpqp.problem import read_problem
    from h2twin.control.mpqp.solver import solve_mpqp
    from h2twin.files import refuse_to_replace, write_atomically

    check_prefix(prefix)
    refuse_to_replace(out / "law.json", problem)
    program = read_problem(problem)
    started = time.perf_counter()
    law = solve_mpqp(
        program,
        outputs=program.n_u,
        max_regions=max_regions,
        time_limit_s=time_limit,
        progress=now_and_then(),
        search=search,
    )
    seconds = time.perf_counter() - started
    if safe_input:
        law = law.with_safe_input(safe_input)
    files = {
        "law.c": c_source(law, prefix=prefix, precision=precision),
        "law.h": c_header(law, prefix=prefix, precision=precision),
        "law.json": json.dumps(law.to_dict(), separators=(",", ":")),
    }
    for name, text in files.items():
        write_atomically(out / name, text)

    size_bytes = law.size_bytes(precision)
    if as_json:
        print_json(
            {
                "regions": law.regions,
                "pieces": len(law.pieces),
                "seconds": round(seconds, 6),
                "parameters": law.parameters,
                "outputs": law.outputs,
                "search": law.search.kind,
                "worst_case_operations": law.worst_case_operations,
                "size_bytes": size_bytes,
                "safe_input": law.safe_input.tolist(),
            }
        )
        return
    print_rows(
        [
            ("Regions", f"{law.regions:,}, with {len(law.pieces):,} distinct affine laws"),
            ("Solved in", f"{seconds:.3f} s"),
            ("Function", f"{prefix}_law(theta[{law.parameters}], u[{law.outputs}])"),
            ("Search", f"{law.search.kind}, at most {law.worst_case_operations:,} operations"),
            ("Constants", f"{size_bytes / 1000:,.1f} kB as {precision}"),
            ("Safe input", ", ".join(f"{value:g}" for value in law.safe_input)),
            ("Written to", f"{out}: {', '.join(files)}"),
        ]
    )
