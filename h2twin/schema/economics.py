"""Tax, depreciation and discounting, in constant money.

The investment falls at the start, and every year's cash at that year's end. A loss is assumed to
offset other taxable income. So NPV is linear in the investment and in the yearly margin, and the
highest NPV is the lowest `annual_cost`.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from h2twin.schema.table import Table

Rate = Annotated[float, Field(strict=True, ge=0, lt=1)]
"""A fraction: 0.07, not 7."""
Years = Annotated[int, Field(strict=True, ge=1, le=100)]


def annuity_factor(rate: float, years: float) -> float:
    """The present value of one unit of money at the end of each year."""
    return float(years if rate < 1e-9 else (1 - (1 + rate) ** -years) / rate)


class Economics(Table):
    discount_rate: Rate = 0.07
    """A year, real and after tax."""
    lifetime_years: Years = 20
    """Years of operation."""
    tax_rate: Rate = 0.0
    """On income less running costs and depreciation."""
    depreciation_years: Years | None = None
    """The investment is written off in equal parts over these. Left out: the lifetime."""

    @model_validator(mode="after")
    def _is_written_off_in_time(self) -> Self:
        if (self.depreciation_years or 0) > self.lifetime_years:
            raise ValueError("depreciation_years cannot be more than lifetime_years")
        return self

    @property
    def annuity(self) -> float:
        return annuity_factor(self.discount_rate, self.lifetime_years)

    @property
    def margin_worth(self) -> float:
        """The NPV of one unit of money earned each year before tax."""
        return self.annuity * (1 - self.tax_rate)

    @property
    def tax_shield(self) -> float:
        """The present value of the tax that depreciation saves, for each unit invested."""
        years = self.depreciation_years or self.lifetime_years
        return self.tax_rate * annuity_factor(self.discount_rate, years) / years

    @property
    def capital_charge(self) -> float:
        """What each unit invested must earn a year, before tax, for an NPV of zero."""
        return (1 - self.tax_shield) / self.margin_worth

    def npv(self, investment: float, margin_per_year: float) -> float:
        """`margin_per_year` is income less all running costs, before tax."""
        return self.margin_worth * margin_per_year - (1 - self.tax_shield) * investment

    def annual_cost(self, investment: float, running_cost_per_year: float) -> float:
        """Divided by a year's output, this is the levelized cost: the price of zero NPV."""
        return self.capital_charge * investment + running_cost_per_year
