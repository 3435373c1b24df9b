"""Lays out a model's compartments and flows for drawing."""

import math
from dataclasses import dataclass

from vaxpolicy.definition.model.model import Model

COLUMN, ROW, HEIGHT, MARGIN = 60.0, 84.0, 34.0, 46.0
Link = tuple[str | None, str | None, str]
OTHER_KINDS: dict[str, list[Link]] = {
    "waning": [
        (None, "S", ""), (None, "V", "dose"), (None, "R", "dose"), ("S", "I1", "infection"),
        ("V", "I2", "infection"), ("V", "V", ""), ("I1", "R", ""), ("I2", "R", ""),
    ],
    "commuter": [
        ("susceptible", "vaccinated", "dose"), ("susceptible", "latent", "infection"),
        ("vaccinated", "latent", "infection"), ("latent", "ill", ""), ("ill", "in bed", ""),
        ("ill", "recovered", ""), ("in bed", "recovered", ""),
    ],
}  # fmt: skip


@dataclass(frozen=True)
class Diagram:
    width: float
    height: float
    box: tuple[float, float]
    nodes: list[tuple[str, float, float, bool]]
    """Name, centre, and whether it is infected."""
    arrows: list[tuple[str, str]]
    """An SVG path and the kind of flow."""


def lay_out(model: Model) -> Diagram:
    model = model.written or model
    links: list[Link] = list(OTHER_KINDS.get(model.kind, ()))
    links += dict.fromkeys((flow.source, flow.target, flow.kind) for flow in model.flows)
    names = model.compartments or tuple(dict.fromkeys(name for link in links for name in link[:2] if name))
    box = max(52, 9 * max(map(len, names)) + 18)
    places = _places(names, links)
    centres = {name: (MARGIN + box / 2 + c * (box + COLUMN), MARGIN + r * ROW) for name, (c, r) in places.items()}
    infected = model.infected or ("latent", "ill", "in bed")
    arrows = [(_path(centres, box, source, target, links), kind) for source, target, kind in links]
    width, height = (max(centre[axis] for centre in centres.values()) for axis in (0, 1))
    nodes = [(name, *centre, name in infected) for name, centre in centres.items()]
    return Diagram(width + box / 2 + MARGIN, height + MARGIN + 10, (box, HEIGHT), nodes, arrows)


def _places(names: tuple[str, ...], links: list[Link]) -> dict[str, tuple[int, int]]:
    """Columns follow the course of infection; a dose moves people down a row, not along."""
    onward = {name: [t for s, t, kind in links if s == name and t and t != s and kind != "dose"] for name in names}
    first = [source for source, _, kind in links if kind == "infection" and source]
    places: dict[str, tuple[int, int]] = {}
    for start in (*first, *names):
        row, waiting = 1 + max((r for _, r in places.values()), default=-1), [(start, 0)]
        for name, column in waiting:
            if name not in places:
                free = next(r for r in range(row, row + len(names)) if (column, r) not in places.values())
                places[name] = column, free
                waiting += [(target, column + 1) for target in onward[name]]
    return places


def _path(
    centres: dict[str, tuple[float, float]], box: float, source: str | None, target: str | None, links: list[Link]
) -> str:
    x, y = centres[source or target or ""]
    if source is None:
        return f"M{x - box / 2 - 30},{y} h27"
    if target is None:
        return f"M{x + box / 2 - 8},{y + HEIGHT / 2} l13,15"
    if source == target:
        return f"M{x - 20},{y - HEIGHT / 2} c-6,-26 20,-26 15,-3"
    to_x, to_y = centres[target]
    length = math.hypot(to_x - x, to_y - y)
    # Long and two-way arrows bend, to pass round boxes and each other.
    is_long = abs(to_x - x) > 1.5 * (box + COLUMN) or abs(to_y - y) > 1.5 * ROW
    bend = -64 if is_long else -16 if any((s, t) == (target, source) for s, t, _ in links) else 0
    via = (x + to_x) / 2 - bend * (to_y - y) / length, (y + to_y) / 2 + bend * (to_x - x) / length

    def edge(cx: float, cy: float, gap: float) -> str:
        dx, dy = via[0] - cx, via[1] - cy
        share = 1 / max(abs(dx) / (box / 2 + gap), abs(dy) / (HEIGHT / 2 + gap))
        return f"{cx + share * dx:.1f},{cy + share * dy:.1f}"

    return f"M{edge(x, y, 0)} Q{via[0]:.1f},{via[1]:.1f} {edge(to_x, to_y, 3)}"
