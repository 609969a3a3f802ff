"""`h2twin check`: is this plant file sound?"""

from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell
from h2twin_services.cli.plan_options import PlantArgument


def check(plant_file: PlantArgument, as_json: JsonOption = False) -> None:
    """Check a plant file and the files that it names, and say what it describes."""
    from h2twin.plant import load_plant
    from h2twin.plant.review import assets, derived_curves, doubts
    from h2twin.scheduling.inputs import inputs_of, read_file

    plant = load_plant(plant_file)
    if plant.has_site:
        from h2twin_edge.rigs.site.signals import site_rigs

        list(site_rigs(plant))  # its safeguards must name real signals
    for each in inputs_of(plant).values():
        if each.file is not None:
            read_file(each, plant.timezone)
    if plant.rig:
        from h2twin_services.estimator.subjects import subjects_of

        subjects_of(plant)
    warnings = list(doubts(plant))
    for warning in warnings:
        tell(f"Warning: {warning}")
    if as_json:
        content = plant.model_dump(mode="json")
        verdict = {"valid": True, "name": plant.name, "warnings": warnings}
        print_json(verdict | {"plant": content, "derived_curves": derived_curves(plant)})
    else:
        print_rows(
            [("Plant", f"{plant.name} ({plant.timezone}, {plant.currency})"), *assets(plant)]
        )
        print("The plant file is valid.")
