"""The site as a single-line diagram: a bar for each bus, and a box for each asset.

The bars lie above each other. Each box stands between two of them and has a column to itself as far
as its arrows reach, so no arrow passes through a box, whatever cycles the site has.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, count, cycle
from xml.etree.ElementTree import Element, SubElement, tostring

from markupsafe import Markup

from h2twin.assets.context import Columns, Operation
from h2twin.report.balance import (
    Balance,
    Exchange,
    balances,
    digits_for,
    drawn_together,
    shown_flows,
)
from h2twin.report.page import Drawing, number
from h2twin.report.timeline import COLOURS, GREY
from h2twin.scheduling.problem import Problem

BOX_WIDTH, BOX_HEIGHT, COLUMN, LANE = 132, 42, 146, 15
LONGEST_BUS_NAME, LETTER_WIDTH = 24, 9
SMALLEST_LOSS = 1e-3
"""A share of the bus. Less is left to the balance table."""
ARROW_LENGTH, HEAD, THINNEST, THICKEST = 44, 9, 1.5, 6.5
SMALLEST_SCALE = 0.75
"""On a narrower screen the diagram scrolls."""
_INK, _QUIET = "#1f2933", "#52606d"


@dataclass
class Box:
    name: str
    detail: str
    links: Mapping[int, Exchange]
    """By the number of the bus, from the top."""
    row: int
    """It stands above the bus of this number."""
    is_dashed: bool = False
    column: int = 0

    @property
    def rows(self) -> range:
        """Those that it and its arrows cross."""
        ends = [self.row, *(bus + (bus < self.row) for bus in self.links)]
        return range(min(ends), max(ends) + 1)


def flow_diagram(problem: Problem, columns: Columns, title: str) -> Drawing:
    found = balances(problem, columns)
    buses = {name: found[name] for name in shown_flows(problem, columns)}
    boxes = placed([*_assets(problem, columns, buses), *_losses(buses)])
    note = (
        "An arrow is as wide as its share of the bus. A line that crosses a bar does not join it."
    )
    if any(not box.links for box in boxes):
        note += " A dashed box without arrows exchanges only money; income is negative."
    return Drawing(title, _Canvas(problem, buses, boxes).svg(title), note)


def _assets(problem: Problem, columns: Columns, buses: Mapping[str, Balance]) -> Iterator[Box]:
    names = list(buses)
    for group, members in drawn_together(problem).items():
        asset = problem.assets[members[0]]
        ports = {names.index(port.bus): port for port in asset.ports() if port.bus in buses}
        links = {}
        for at in ports:
            each = [buses[names[at]].assets.get(name, Exchange(0.0, 0.0)) for name in members]
            links[at] = Exchange(*map(sum, zip(*each, strict=True)))
        detail = asset.label if members == [group] else f"{members[0]} to {members[-1]}"
        detail *= detail != group
        taken = [at for at, port in ports.items() if port.takes]
        if not ports:
            costs = (
                problem.assets[name].costs(Operation(problem, name, columns)) for name in members
            )
            money = sum(float(cost.sum()) for each in costs for cost in each.values())
            detail = f"{asset.KIND}, {number(money, 0)} {problem.plant.currency}"
            yield Box(group, detail, {}, 0, is_dashed=True)
        elif len(ports) > 1:
            yield Box(group, detail, links, _nearest_row(list(ports), max(taken, default=0) + 1))
        else:
            ((at, port),) = ports.items()
            is_source = port.gives and not asset.signals().levels
            yield Box(group, detail, links, at if is_source else at + 1)


def _nearest_row(buses: list[int], preferred: int) -> int:
    """Between these buses, where the arrows are shortest."""
    return min(
        range(min(buses) + 1, max(buses) + 1),
        key=lambda row: (sum(abs(row - 0.5 - at) for at in buses), abs(row - preferred)),
    )


def _losses(buses: Mapping[str, Balance]) -> Iterator[Box]:
    for at, balance in enumerate(buses.values()):
        for name, amount in (("spilled", balance.spilled), ("vented", balance.vented)):
            if amount > SMALLEST_LOSS * balance.given:
                yield Box(name, "", {at: Exchange(0.0, amount)}, at + 1, is_dashed=True)


def placed(boxes: list[Box]) -> list[Box]:
    """Each in the first column that has room. Those that reach farthest choose first."""
    occupied: set[tuple[int, int]] = set()
    for box in sorted(boxes, key=lambda box: (not box.links, -len(box.rows))):
        box.column = next(at for at in count() if all((r, at) not in occupied for r in box.rows))
        occupied |= {(row, box.column) for row in box.rows}
    return boxes


class _Canvas:
    def __init__(self, problem: Problem, buses: Mapping[str, Balance], boxes: list[Box]) -> None:
        self._names, self._balances, self._boxes = list(buses), list(buses.values()), boxes
        self._buses = [problem.buses[name] for name in buses]
        self._colours = [colour for _, colour in zip(buses, cycle(COLOURS))]
        used, last = {box.row for box in boxes}, len(buses)
        heights = [
            BOX_HEIGHT + (ARROW_LENGTH if row else 2) + (ARROW_LENGTH if row < last else 2)
            if row in used
            else (ARROW_LENGTH if 0 < row < last else 26)
            for row in range(last + 1)
        ]
        self._edges = list(accumulate(heights))
        """The lower edge of each row, which is where its bus lies."""
        self._margin = LETTER_WIDTH * min(max(11, *map(len, buses), 0), LONGEST_BUS_NAME)
        self._width = self._margin + COLUMN * (1 + max(box.column for box in boxes))
        self._root = Element("svg")

    def svg(self, title: str) -> Markup:
        width = self._width
        self._root.attrib = {
            "viewBox": f"0 0 {width} {self._edges[-1]}",
            "style": f"max-width: {width}px; min-width: {SMALLEST_SCALE * width:.0f}px",
            "role": "group",
            "aria-label": title,
        }
        for at in range(len(self._names)):
            self._bar(at)
        for box in self._boxes:
            self._box(box)
        return Markup(tostring(self._root, "unicode", short_empty_elements=False))

    def _bar(self, at: int) -> None:
        name, y, colour = self._names[at], self._edges[at], self._colours[at]
        group = _add(self._root, "g", data_bus=name)
        _add(group, "title").text = f"{name}: bus of {self._buses[at].carrier}"
        _add(group, "rect", x=0, y=y - 2.5, width=self._width, height=5, rx=2.5, fill=colour)
        _text(group, _shortened(name, LONGEST_BUS_NAME), 0, y - 8, 14, colour, font_weight=600)
        _text(group, self._amount(at, self._balances[at].given), 0, y + 18, 12, _QUIET)

    def _box(self, box: Box) -> None:
        group, left = _add(self._root, "g", data_asset=box.name), self._margin + COLUMN * box.column
        _add(group, "title").text = f"{box.name}: {box.detail}".removesuffix(": ")
        top = self._edges[box.row - 1] + ARROW_LENGTH if box.row else 2
        above = sorted(at for at in box.links if at < box.row)
        below = sorted((at for at in box.links if at >= box.row), reverse=True)
        # The longest arrow is leftmost, so none runs through the amount of another.
        for buses, y in ((above, top), (below, top + BOX_HEIGHT)):
            for lane, at in enumerate(buses):
                x = left + 14 + lane * min(LANE, (BOX_WIDTH - 80) / len(buses))
                self._arrow(group, at, box.links[at], x, y)
        outline = (
            {"fill": "#fff", "stroke_dasharray": "4 3"} if box.is_dashed else {"fill": "#f3f4f6"}
        )
        size = {"width": BOX_WIDTH, "height": BOX_HEIGHT}
        _add(group, "rect", x=left, y=top, rx=5, stroke=GREY, **size, **outline)
        middle, centred = left + BOX_WIDTH / 2, {"text_anchor": "middle"}
        y = top + (18 if box.detail else 26)
        _text(group, _shortened(box.name, 17), middle, y, 12.5, _INK, font_weight=600, **centred)
        _text(group, _shortened(box.detail, 22), middle, top + 33, 11.5, _QUIET, **centred)

    def _arrow(self, group: Element, at: int, link: Exchange, x: float, box_y: float) -> None:
        """It points to the bus if the asset gave, and to the box if it took; or both ways."""
        down = 1 if self._edges[at] > box_y else -1
        bus_y, total = self._edges[at] - 2.5 * down, self._balances[at].given
        given, taken = (round(amount, 2) for amount in link)
        colour = self._colours[at] if given or taken else "#b8c0c8"
        width = THINNEST + (THICKEST - THINNEST) * min(1.0, max(link) / (total or 1.0))
        ends = {"x1": x, "x2": x, "y1": box_y + down * HEAD * bool(taken)}
        ends["y2"] = bus_y - down * HEAD * bool(given)
        _add(group, "line", **ends, stroke="#fff", stroke_width=width + 6)
        _add(group, "line", **ends, stroke=colour, stroke_width=width)
        labels = []
        for amount, tip, way in ((given, bus_y, down), (taken, box_y, -down)):
            if amount:
                half, base = 3.5 + width / 2, tip - way * HEAD
                points = f"{x:.1f},{tip} {x - half:.1f},{base} {x + half:.1f},{base}"
                _add(group, "polygon", points=points, fill=colour)
                sign = ("↓ " if way > 0 else "↑ ") * bool(given and taken)
                labels.append(sign + self._amount(at, amount))
        labels = labels or [self._amount(at, 0.0)]
        for line, label in enumerate(labels):
            y = bus_y - down * 21 + 4 + 14 * (line - (len(labels) - 1) / 2)
            _text(group, label, x + 9, y, 12, _INK)

    def _amount(self, at: int, amount: float) -> str:
        digits = max(0, digits_for(10 * amount) - (amount >= 100)) if amount else 0
        return f"{number(amount, digits)} {self._buses[at].units.amount_symbol}"


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    spelled = {
        key.replace("_", "-"): f"{value:.1f}" if isinstance(value, float) else str(value)
        for key, value in attributes.items()
    }
    return SubElement(parent, tag, spelled)


def _text(
    parent: Element, text: str, x: float, y: float, size: float, colour: str, **more: object
) -> None:
    _add(parent, "text", x=x, y=y, font_size=size, fill=colour, **more).text = text


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
