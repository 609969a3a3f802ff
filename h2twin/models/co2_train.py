"""Compression and drying of captured CO2: the surrogates of Ijiyinka's thesis, section 3.1."""

from typing import NamedTuple

from h2twin.models.maths import Value, clip

CO2_KG_PER_KMOL = 44.01

# Table 10: MJ/kmol = a + b u + c u² + d u³, with u the share of the greatest flow.
COOLERS = (
    (-4.239, 22.962, -13.929, 0.0),
    (5.64, -4.310, 2.32, 0.0),
    (2.452, 0.536, 0.0, 0.0),
    (3.283, -1.682, 1.047, 0.0),
    (0.984, 1.738, 0.0, 0.0),
    (2.096, 1.734, 0.0, 0.0),
)
STAGES = (
    (11.235, -27.122, 30.50, -11.423),
    (5.346, -4.508, 2.41, 0.0),
    (0.477, 4.644, -2.394, 0.0),
    (2.434, -0.227, 0.0, 0.0),
)
"""The first four of eight; the others are not published."""


def _summed(rows: tuple[tuple[float, ...], ...], share: Value, lowest_share: float) -> Value:
    # Far below the fitted range a cooler's duty turns negative, so the duty per kmol is held.
    u = clip(share, lowest_share, 1.0)
    return sum(a + u * (b + u * (c + u * d)) for a, b, c, d in rows)


def compression_mj_per_kmol(flow_share: Value, lowest_share: float) -> Value:
    """The power of the published stages."""
    return _summed(STAGES, flow_share, lowest_share)


def cooling_mj_per_kmol(flow_share: Value, lowest_share: float) -> Value:
    return _summed(COOLERS, flow_share, lowest_share)


class Drying(NamedTuple):
    co2_passed_share: Value
    water_removed_share: Value
    co2_lost_share: Value
    """With the stripper's vapour."""
    moisture_ppmw: Value
    reboiler_mj_per_mol_water: Value


def drying(
    glycol_mol_per_s: Value,
    glycol_c: Value,
    co2_kmol_per_s: Value,
    water_mol_per_s: Value,
    feed_c: Value,
) -> Drying:
    """The triethylene-glycol absorber and its stripper: Table 16, in Eq. 29, 30 and 33."""
    inputs = (glycol_mol_per_s, glycol_c, co2_kmol_per_s, water_mol_per_s, feed_c)

    def fit(constant: float, linear: tuple[float, ...], square: tuple[float, ...] = ()) -> Value:
        first = sum(factor * u for factor, u in zip(linear, inputs, strict=True))
        return constant + first + sum(f * u**2 for f, u in zip(square, inputs, strict=False))

    return Drying(
        fit(0.96, (-0.0004, 1.95e-5, 0.017, 0.0027, 0.00055)),
        fit(-0.068, (-0.0069, -0.012, -0.33, 0.73, 0.012), (2.23e-6, 0.00014, 0.076, -0.1)),
        fit(4.37, (0.044, 0.0019, -1.74, -0.27, -0.055)) / 100,
        fit(59.73, (-0.28, 0.37, -3.89, 0.46, 1.48), (0.0028,)),
        fit(2.17, (0.03, 0.002, -0.032, -0.78, -0.01)),
    )
