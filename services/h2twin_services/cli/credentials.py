"""`h2twin credentials`: a plant's certificates, tokens and broker rights."""

from pathlib import Path
from typing import Annotated

import typer

from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell

Names = list[str] | None


def credentials(
    plant: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets one folder for each party.")],
    host: Annotated[
        Names, typer.Option(metavar="NAME", help="A name or address by which servers are called.")
    ] = None,
    operator: Annotated[Names, typer.Option(metavar="NAME", help="A person who commands.")] = None,
    viewer: Annotated[Names, typer.Option(metavar="NAME", help="A person who only reads.")] = None,
    revoke: Annotated[
        Names,
        typer.Option(metavar="NAME", help="A person to shut out, or a folder to give a new token."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Create a plant's certificates, tokens and broker rights, or add to them."""
    from h2twin.plant import load_plant
    from h2twin_edge.credentials import AUTHORITY, VARIABLE, party_name
    from h2twin_services.access.issuing import issue

    register, parties, new_tokens, expiry = issue(
        load_plant(plant),
        out,
        hosts=host or (),
        operators=operator or (),
        viewers=viewer or (),
        revoked=revoke or (),
    )
    people = {
        name: {"role": role, "folder": str(out / party_name("person", name))}
        for name, role in register.people.items()
    }
    if as_json:
        facts = {"plant": register.plant, "hosts": register.hosts, "people": people}
        facts |= {"parties": parties, "new_tokens": new_tokens, "revoked": revoke or []}
        print_json(facts | {"expiry_utc": f"{expiry:%Y-%m-%dT%H:%M:%SZ}"})
        return
    print_rows(
        [
            ("Plant", register.plant),
            ("Hosts", f"{', '.join(register.hosts)} (certified until {expiry:%Y-%m-%d})"),
            ("Services, rigs", ", ".join(p for p in parties if not p.startswith("person-"))),
            *((each["role"].capitalize(), f"{n}: {each['folder']}") for n, each in people.items()),
            *(("Revoked", name) for name in revoke or ()),
            ("New tokens", ", ".join(new_tokens) or "none"),
        ]
    )
    tell(f"Give each party its own folder of {out}, and name that folder in {VARIABLE}.")
    tell(f"Keep {out / AUTHORITY} to yourself. A server on another computer needs its folder anew.")
