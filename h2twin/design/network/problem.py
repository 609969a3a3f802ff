"""A study and its regions as arrays, and the laws of cost that hold for any plan.

Axes are always in this order: period, region (the origin), technology or material, destination.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from h2twin.design.network.regions import Regions
from h2twin.design.network.study import HYDROGEN, NetworkStudy, Technology, Vehicle, plain_name
from h2twin.errors import InputError
from h2twin.schema.economics import annuity_factor
from h2twin.series.choices import listing, quote
from h2twin.series.series import Flags, Floats

DAYS_PER_YEAR = 365
NOTHING = 1e-7
"""A flow or a size below this is the solver's rounding."""


@dataclass(frozen=True, eq=False)
class Haulage:
    """One material on the roads. Arrays are by origin and destination."""

    vehicle: Vehicle
    open: Flags
    vehicles_per_t_per_day: Floats
    cost_per_t: Floats
    ghg_t_per_t: Floats

    @classmethod
    def of(cls, vehicle: Vehicle, distance_km: Floats) -> "Haulage":
        """A distance of zero means that the material is used where it is made."""
        trip_km = 2 * np.nan_to_num(distance_km)
        trip_h = np.where(trip_km > 0, trip_km / vehicle.speed_km_per_h + vehicle.loading_h, 0.0)
        fuel_l = trip_km * vehicle.fuel_l_per_km
        return cls(
            vehicle,
            ~np.isnan(distance_km),
            trip_h / vehicle.hours_per_day / vehicle.payload_t,
            (trip_h * vehicle.wage_per_h + fuel_l * vehicle.fuel_price_per_l) / vehicle.payload_t,
            fuel_l * vehicle.fuel_ghg_kg_per_l / 1000 / vehicle.payload_t,
        )


@dataclass(frozen=True, eq=False)
class Problem:
    study: NetworkStudy
    regions: Regions

    def __post_init__(self) -> None:
        study, regions = self.study, self.regions
        if study.economics.lifetime_years % len(regions.periods):
            raise InputError(
                f"economics.lifetime_years is the horizon, and {study.economics.lifetime_years} "
                f"years do not divide into the demand's {len(regions.periods)} periods. Give a "
                f"multiple of {len(regions.periods)}."
            )
        if not self.demand.any():
            raise InputError("The demand table has no demand above zero.")
        if unknown := set(regions.supply_per_day) - {*study.feedstock, *study.electricity}:
            raise InputError(f"The study has no feedstock or electricity {quote(min(unknown))}.")
        for name, technology in study.technology.items():
            for region in technology.existing_t_per_day:
                if plain_name(region) not in map(plain_name, regions.names):
                    raise InputError(
                        f"technology.{name}.existing_t_per_day: there is no region "
                        f"{quote(region)}. The regions are {listing(regions.names)}."
                    )

    @property
    def technologies(self) -> list[Technology]:
        return list(self.study.technology.values())

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.regions.periods), len(self.regions.names), len(self.study.technology)

    def each(self, key: str) -> Floats:
        """One field of every technology."""
        return np.array([getattr(technology, key) for technology in self.technologies], float)

    @cached_property
    def demand(self) -> Floats:
        """Tonnes a day, by period and region."""
        return np.array(self.regions.demand_t_per_day).T

    @cached_property
    def existing(self) -> Floats:
        """Tonnes a day, by region and technology."""
        given = [
            {plain_name(region): t for region, t in technology.existing_t_per_day.items()}
            for technology in self.technologies
        ]
        return np.array([[g.get(plain_name(n), 0.0) for g in given] for n in self.regions.names])

    def limit(self, resource: str) -> Floats:
        """The most of a feedstock or of a source of electricity a day, by region."""
        given = self.regions.supply_per_day.get(resource, [None] * self.shape[1])
        return np.array([np.inf if value is None else value for value in given])

    def need(self, feedstock: str) -> Floats:
        """Tonnes for a tonne of hydrogen, by technology."""
        return np.array([each.feedstock_t_per_t.get(feedstock, 0.0) for each in self.technologies])

    @cached_property
    def haulage(self) -> dict[str, Haulage]:
        distance_km = np.array(self.regions.distance_km, dtype=float)
        vehicles = {HYDROGEN: self.study.hydrogen.vehicle} | {
            name: each.vehicle for name, each in self.study.feedstock.items() if each.vehicle
        }
        return {name: Haulage.of(vehicle, distance_km) for name, vehicle in vehicles.items()}

    @cached_property
    def process_ghg(self) -> Floats:
        """Tonnes of CO2 from the stack, less those that the feedstock took from the air, for a
        tonne of hydrogen, by technology."""
        vented = 1 - self.each("capture_share")
        return np.zeros(self.shape[2]) + sum(
            self.need(name) * feedstock.co2_t_per_t * (vented - feedstock.biogenic)
            for name, feedstock in self.study.feedstock.items()
        )

    @property
    def period_years(self) -> int:
        return self.study.economics.lifetime_years // self.shape[0]

    @property
    def period_days(self) -> int:
        return DAYS_PER_YEAR * self.period_years

    @cached_property
    def _discount(self) -> Floats:
        start_years = self.period_years * np.arange(self.shape[0])
        return np.asarray((1 + self.study.economics.discount_rate) ** -start_years.astype(float))

    @property
    def invested_worth(self) -> Floats:
        """The present value, after tax, of a unit invested at the start of each period."""
        return self._discount * (1 - self.study.economics.tax_shield)

    @property
    def spent_worth(self) -> Floats:
        """Likewise for an expense, which is deducted from taxable income at once."""
        return self._discount * (1 - self.study.economics.tax_rate)

    @property
    def daily_worth(self) -> Floats:
        """Likewise for a unit on every day of the period."""
        years = annuity_factor(self.study.economics.discount_rate, self.period_years)
        return self.spent_worth * DAYS_PER_YEAR * years

    @cached_property
    def most_capacity(self) -> Floats:
        """By region and technology: more could never be fed, or never be used."""
        study, reached = self.study, self.haulage[HYDROGEN].open
        market = (self.demand @ reached.T).max(axis=0)
        power = np.sum([self.limit(name) for name in study.electricity], axis=0)
        supplies = [(power, self.each("electricity_mwh_per_t"))]
        for name, feedstock in study.feedstock.items():
            if feedstock.import_price_per_t is None:
                roads = self.haulage[name].open if feedstock.vehicle else np.eye(len(market))
                supply = np.where(roads, self.limit(name)[:, None], 0.0).sum(axis=0)
                supplies.append((supply, self.need(name)))
        output = np.repeat(market[:, None], self.shape[2], axis=1)
        for supply, need in supplies:
            uses = need > 0
            output[:, uses] = np.minimum(output[:, uses], supply[:, None] / need[uses])
        allowed = [each.largest_t_per_day or np.inf for each in self.technologies]
        useful = np.minimum(output / self.each("availability"), allowed)
        return np.asarray(np.maximum(useful, self.existing))

    @cached_property
    def trailers_per_t_per_day(self) -> Floats:
        """By period, origin and destination. A region that takes less than one can bring still
        needs the whole of it."""
        needed, demand = self.haulage[HYDROGEN].vehicles_per_t_per_day, self.demand[:, None, :]
        whole = np.divide(1.0, demand, out=np.zeros_like(demand), where=demand > 0)
        return np.where(needed > 0, np.maximum(needed, whole), 0.0)

    def changes(self, capacity: Floats) -> tuple[Floats, Floats]:
        """The expansions and the closures that lead to these capacities."""
        change = np.diff(capacity, axis=0, prepend=self.existing[None])
        change[np.abs(change) < NOTHING * np.maximum(1, capacity)] = 0.0
        return change.clip(0), (-change).clip(0)

    def power_law(self, size: Floats) -> Floats:
        """Cost as a share of the reference plant's. The last axis is the technology."""
        return np.asarray((size / self.each("reference_t_per_day")) ** self.each("scale_exponent"))
