"""The publishers' layouts. A new one is a module here and a line in LAYOUTS."""

from h2twin.series.layouts import (
    aemo,
    caiso,
    energinet,
    energy_charts,
    entsoe_csv,
    entsoe_xml,
    ercot,
    hours_across,
    nordpool,
    nyiso,
    omie,
    pjm,
    smard,
)

LAYOUTS = (
    entsoe_csv.LAYOUT,
    entsoe_xml.LAYOUT,
    smard.LAYOUT,
    energy_charts.LAYOUT,
    energinet.LAYOUT,
    omie.LAYOUT,
    nordpool.LAYOUT,
    ercot.LAYOUT,
    nyiso.LAYOUT,
    caiso.LAYOUT,
    pjm.LAYOUT,
    aemo.LAYOUT,
    hours_across.LAYOUT,
)
"""The first that recognises a table reads it. Any other table is read as an ordinary one."""
