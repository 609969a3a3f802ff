"""The currency and the scale that a header, a title or a user names."""

import re
from dataclasses import dataclass

from h2twin.series.choices import fold, words

_CODES = "EUR USD GBP CHF DKK NOK SEK PLN CZK HUF RON BGN AUD NZD CAD JPY CNY INR BRL MXN ZAR SGD"
_SIGNS = {
    r"€|â‚¬|\beuros?\b": "EUR",
    r"£": "GBP",
    r"\bau?\$": "AUD",
    r"\bca?\$": "CAD",
    r"\bnz\$": "NZD",
    r"\br\$": "BRL",
    r"\bus\$": "USD",
    r"\bzl\b": "PLN",
}
_HUNDREDTHS = {
    r"ct|cts|(?:euro?|€) ?(?:cents?|ct)|c ?(?:€|eur)|snt": "EUR",
    r"p|pence|gbx": "GBP",
    r"rp|rappen": "CHF",
    r"gr": "PLN",
    r"c|¢|cents?|centimos?|centimes?|ore|oere|[^\w\s]re": None,
}
_PER_MWH = {"": 1e6, "k": 1e3, "m": 1.0, "g": 1e-3}
_ENERGY = r"(?:(k|m|g)whr?|(k|m)(?:ilo|ega)watt ?(?:hour|stunde))(?![a-z])"


@dataclass(frozen=True)
class PriceUnit:
    """Each is None where the text does not say."""

    currency: str | None = None
    to_per_mwh: float | None = None
    dollars: bool = False
    """A bare $, which many countries use."""
    unclear: bool = False
    """Per kWh of no stated money, or cents of no stated energy."""


def price_unit(text: str) -> PriceUnit:
    plain = re.sub(
        r"[_\s]+", " ", fold(re.sub(r"(?<=[a-z])(?=Per|EUR|Eur|USD|Ct|Cent)", " ", text))
    )
    spaced = words(text).replace("price", "price ")
    codes = re.findall(rf"\b({'|'.join(_CODES.lower().split())})(?:\b|(?=[km]wh|per))", spaced)
    signs = [code for sign, code in _SIGNS.items() if re.search(sign, plain + " " + text[:200])]
    currency = codes[0].upper() if codes else next(iter(signs), None)
    dollars = currency is None and "$" in text
    energy = re.search(_ENERGY, plain)
    if energy is None:
        in_cents = re.search(r"\b(ct|cents?|ore|pence)\b|¢", plain) is not None
        return PriceUnit(currency, None, dollars, unclear=in_cents)
    scale, before = _PER_MWH[energy[1] or energy[2]], plain[: energy.start()]
    for pattern, home in _HUNDREDTHS.items():
        if re.search(rf"(?<![a-z])(?:{pattern})\.? ?(?:/|per|pro|je|-)? ?$", before):
            return PriceUnit(currency or home, scale / 100, dollars)
    has_money = currency or dollars or re.search(r"\bkr\b", before)
    if scale != 1 and not has_money:
        return PriceUnit(unclear=True)
    return PriceUnit(currency, scale, dollars)


def power_unit(text: str) -> tuple[float, bool] | None:
    """The factor to MW or MWh, and whether the unit is one of energy."""
    found = re.search(r"\b(?:(k|m|g) ?)?w(h\b(?! h\b))?(?:\b|h h\b|[pe]\b|el\b)", words(text))
    return None if found is None else (1 / _PER_MWH[found[1] or ""], bool(found[2]))
