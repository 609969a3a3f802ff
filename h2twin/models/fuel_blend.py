"""Natural gas blended with hydrogen. Heat is by the lower heating value; both gases are ideal."""

from h2twin.models.constants import HYDROGEN_KG_PER_MOL
from h2twin.models.maths import Value

HYDROGEN_MWH_PER_KG = 119.96 / 3600
GAS_MWH_PER_KG = 47.2 / 3600
"""NETL's case B31A: 727 MW at 6,060 kJ/kWh from 93,272 kg/h."""
GAS_KG_PER_MOL = 17.3e-3
"""A pipeline gas of about 93 % methane."""
GAS_CO2_T_PER_MWH = 0.2032
"""The same case: 342 kg for each MWh of power."""


def heat_share(volume_share: Value) -> Value:
    """Hydrogen's part of the blend's heat: 15 % by volume brings only 5 %."""
    hydrogen = volume_share * HYDROGEN_KG_PER_MOL * HYDROGEN_MWH_PER_KG
    return hydrogen / (hydrogen + (1 - volume_share) * GAS_KG_PER_MOL * GAS_MWH_PER_KG)


def volume_share(hydrogen_kg: Value, gas_mwh: Value) -> Value:
    hydrogen_mol = hydrogen_kg / HYDROGEN_KG_PER_MOL
    gas_mol = gas_mwh / GAS_MWH_PER_KG / GAS_KG_PER_MOL
    return hydrogen_mol / (hydrogen_mol + gas_mol + 1e-30)
