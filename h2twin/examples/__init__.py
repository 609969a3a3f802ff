"""The example that ships inside the package."""

from pathlib import Path

DEPOT = Path(__file__).with_name("depot.toml")
"""The commented plant file that `h2twin init` writes."""
