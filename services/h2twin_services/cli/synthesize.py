"""`h2twin synthesize`: a validated control law for a rig, with its report and its C."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from h2twin.errors import H2TwinError, InputError
from h2twin.files import refuse_to_replace, write_atomically
from h2twin_services.cli.output import JsonOption, now_and_then, print_json, print_rows, tell
from h2twin_services.cli.plan_options import PlantArgument

FAILED = "failed-"
"""Before the names of a failed law's files, where those of a good one are in the folder."""


def synthesize(
    plant_file: PlantArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the law, C and report go.")],
    rig: Annotated[
        str | None, typer.Option(metavar="NAME", help="Needed if several have a controller.")
    ] = None,
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="A running synthesizer.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of the excitation and the noise.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Make a rig's control law, and validate it in closed loop. A law that fails is not written."""
    from h2twin.control import synthesis
    from h2twin.plant import load_plant

    plant = load_plant(plant_file)
    name = synthesis.controlled_rig(plant, rig)
    if not next(each for each in (out, *out.absolute().parents) if each.exists()).is_dir():
        raise InputError(f"{out} is not a folder. Name another with --out.")
    tell(f"Synthesising the controller of {name} …")
    progress = now_and_then(1.0)
    if server:
        from h2twin_services.synthesizer.client import SynthesizerClient

        result = SynthesizerClient(server).synthesize(plant, name, seed=seed, progress=progress)
    else:
        result = synthesis.synthesize(plant, name, seed=seed, progress=progress)

    law_file = out / synthesis.LAW_FILE
    keeps_earlier = result.law is None and law_file.exists()
    texts = {out / (FAILED * keeps_earlier + each): text for each, text in result.files.items()}
    if result.law:
        texts[law_file] = result.law.to_json()  # last: whoever waits for it finds the rest there
    table = plant.controlled[name]
    for target in texts:
        refuse_to_replace(target, plant_file, table.log_file, *table.files)
    for target, text in texts.items():
        write_atomically(target, text)

    checksum = result.law.checksum if result.law else None
    if as_json:
        outcome = {"rig": name, "checksum": checksum, "failures": list(result.failures)}
        print_json({**result.figures, **outcome, "files": [str(each) for each in texts]})
    else:
        rows = [("Rig", f"{name} of {plant.name}"), *_rows(result.figures)]
        rows += [("Law", checksum or "none"), ("Written to", str(out))]
        print_rows([*rows, ("  files", ", ".join(each.name for each in texts))])
    if result.law is None:
        kept = f" The earlier {law_file} is unchanged." * keeps_earlier
        lines = [f"The law failed its validation, and was not written.{kept}", *result.failures]
        raise H2TwinError("\n  ".join(lines))


def _rows(figures: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    validation = figures["validation"]
    if "linear_model" not in figures:
        yield "Validation", "passed" if validation["passed"] else "FAILED"
        for name, rivals in validation["cases"].items():
            yield (
                f"  {name}",
                ", ".join(
                    f"{rival} {'fails' if each['failures'] else 'passes'}"
                    for rival, each in rivals.items()
                ),
            )
        return
    model, c = figures["linear_model"], figures["c"]
    yield "Linear model", f"order {model['order']}, from the {model['source']}"
    for name, fit in model.get("held_out_fit_percent", {}).items():
        yield f"  {name}", f"{fit:.1f} % fit on held-out data"
    yield "Regions", f"{figures['regions']:,}, with {figures['pieces']:,} distinct laws"
    size = f"{c['size_bytes'] / 1000:,.1f} kB of constants in {c['precision']}"
    yield "C", f"{size}, at most {c['worst_case_operations']:,} operations a step"
    verdict = "passed" if validation["passed"] else "FAILED"
    yield "Validation", f"{verdict}, in {validation['runs']} runs on the {validation['plant']}"
    columns = (validation, validation["online_mpc"], validation["pid"])
    yield "", "".join(f"{title:>12}" for title in ("explicit", "online MPC", "PID"))
    for key in validation["pid"]:
        yield f"  {key}", "".join(f"{_text(each[key]):>12}" for each in columns)
    for key in validation:
        if key.startswith("optimal_"):
            yield f"  {key}", f"{_text(validation[key]):>12}"


def _text(value: float | None) -> str:
    return "none" if value is None else f"{value:.5g}"
