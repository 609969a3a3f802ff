"""The examples that ship inside the package."""

from pathlib import Path

DEPOT = Path(__file__).with_name("depot.toml")
"""The commented plant file that `h2twin init` writes."""
AGEING_DEPOT = Path(__file__).with_name("ageing-depot.toml")
"""The plant of `make demo`, whose twin learns while it runs."""
SITE = Path(__file__).with_name("site.toml")
"""The commented site that `h2twin init --site` writes: several buses, and values that vary."""
