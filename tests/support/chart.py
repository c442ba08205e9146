"""Draws ratios as an SVG bar chart, on a logarithmic axis that has 1 as its base line."""

import math

COLOURS = ["#1f6fb2", "#9cc3e4", "#e08a1e", "#8a8a8a"]
LEFT, WIDTH, TOP, BAR, GAP = 130, 560, 56, 9, 9


def ratio_chart(title: str, series: list[str], rows: dict[str, list[float]]) -> str:
    powers = [math.log2(ratio) for ratios in rows.values() for ratio in ratios if ratio > 0]
    low, high = min(-1, math.floor(min(powers))), max(1, math.ceil(max(powers)))
    pitch = BAR * len(series) + GAP
    bottom = TOP + pitch * len(rows)

    def x_of(ratio: float) -> int:
        return round(LEFT + WIDTH * (math.log2(ratio) - low) / (high - low))

    def text(x: int, y: int, words: str, anchor: str = "start", size: int = 12) -> str:
        return f'<text x="{x}" y="{y}" text-anchor="{anchor}" font-size="{size}">{words}</text>'

    def box(x: int, y: int, width: int, height: int, colour: str) -> str:
        return f'<rect x="{x}" y="{y}" width="{width}" height="{height}" fill="{colour}"/>'

    width, height = LEFT + WIDTH + 40, bottom + 24
    parts = [box(0, 0, width, height, "#fff"), text(LEFT, 20, title, size=14)]
    for index, name in enumerate(series):
        parts += [box(LEFT + 110 * index, 32, BAR, BAR, COLOURS[index]),
                  text(LEFT + 110 * index + 14, 41, name)]
    for power in range(low, high + 1):
        parts += [box(x_of(2 ** power), TOP - 4, 1, bottom - TOP, "#ddd" if power else "#333"),
                  text(x_of(2 ** power), bottom + 12, f"{2 ** power:g}", "middle")]
    for number, (name, ratios) in enumerate(rows.items()):
        top = TOP + pitch * number
        parts.append(text(LEFT - 8, top + pitch // 2, name, "end"))
        for index, ratio in enumerate(ratios):
            if ratio > 0:
                start, end = sorted([x_of(1), x_of(ratio)])
                parts += [box(start, top + BAR * index, end - start, BAR - 1, COLOURS[index]),
                          text(end + 3, top + BAR * index + 8, f"{ratio:.1f}", size=9)]
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
                      'font-family="sans-serif">', *parts, "</svg>\n"])
