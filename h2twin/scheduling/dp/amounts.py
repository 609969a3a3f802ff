"""The cheapest amounts once each step's piece is chosen: exact, and bound to no lattice."""

from bisect import insort
from collections.abc import Sequence

import numpy as np

from h2twin.scheduling.dp.chain import Chain, Piece
from h2twin.series.series import Floats

ROUNDING_KG = 1e-7


def cheapest_amounts_kg(chain: Chain, pieces: Sequence[Piece]) -> Floats | None:
    """What each step makes; None if these pieces cannot keep the tank within its limits.

    Each step makes its least and offers the rest. When the tank would run low, the cheapest
    offers so far are taken. What the tank could not have held is withdrawn, the dearest first.
    """
    amounts: list[float] = []
    offers: list[tuple[float, int]] = []
    spare: list[float] = []
    floors = [*chain.least_kg[1:-1].tolist(), chain.final_kg]
    # Both are counted from the lower limit, so that a long horizon adds no rounding.
    rises, rooms = np.diff(floors, prepend=0.0).tolist(), (chain.most_kg[1:] - floors).tolist()
    above = offered = 0.0
    for step, (piece, rise, room) in enumerate(zip(pieces, rises, rooms, strict=True)):
        amounts.append(piece.least_kg.item(step))
        spare.append(piece.most_kg.item(step) - amounts[step])
        above, offered = above + amounts[step] - rise, offered + spare[step]
        if spare[step]:
            insort(offers, (piece.per_kg.item(step), -step))
        while above < 0 and offers:
            seller = -offers[0][1]
            kg = min(-above, spare[seller])
            amounts[seller] += kg
            spare[seller] -= kg
            above, offered = above + kg, offered - kg
            if not spare[seller]:
                del offers[0]
        excess = above + offered - room
        while excess > 0 and offers:
            seller = -offers[-1][1]
            kg = min(excess, spare[seller])
            spare[seller] -= kg
            excess, offered = excess - kg, offered - kg
            if not spare[seller]:
                del offers[-1]
        if not -ROUNDING_KG <= above <= room + ROUNDING_KG:
            return None
    for per_kg, back in offers:
        if per_kg < chain.stock_value_per_kg:
            amounts[-back] += spare[-back]
    return np.array(amounts)
