"""Trials, with the events in each; and how well the clocks were matched."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from exp2nwb.viewer.content import Content, Events, Node, Sheet, objects, stream_of
from exp2nwb.viewer.report.blocks import Block, Section, clipped
from exp2nwb.viewer.report.figures import COLOURS, as_svg, label, new_figure

_MOST_ROWS, _MOST_COLUMNS, _MOST_TRIALS, _MOST_MARKS = 40, 30, 1000, 50_000
_EVENT_COLOURS = (COLOURS[2], COLOURS[0], COLOURS[3])


def trials_section(content: Content) -> Section:
    section, trials = Section("Trials", 450_000), content.find("/intervals/trials")
    section.show_each(filter(None, [trials]), _events_by_trial, 1)
    tables = sorted(objects(content, "intervals"), key=lambda node: node is not trials)
    return section.show_each(tables, _first_rows, 5)


def _events_by_trial(node: Node) -> Block | None:
    """Events that are a second off show here as a column in the wrong place."""
    trials = Events(node)
    rows = np.flatnonzero(np.isfinite(trials.starts))[:_MOST_TRIALS]
    if not len(rows):
        return None
    starts, lengths = trials.starts[rows], (trials.stops - trials.starts)[rows]
    longest = float(np.percentile(lengths, 95)) or 1.0
    window = -0.2 * longest, 1.2 * longest
    figure = new_figure(min(4.5, 1.6 + 0.06 * len(rows)))
    axes = figure.subplots()
    axes.hlines(rows, 0, lengths, COLOURS[1], alpha=0.35, label="trial", rasterized=True)
    others = [n for n in objects(node.content, "events") if 0 < stream_of(n).count <= _MOST_MARKS]
    others = [other for other in others if not stream_of(other).error]
    others.sort(key=lambda n: not any(word in n.name.lower() for word in ("lick", "reward")))
    for other, colour in zip(others, _EVENT_COLOURS, strict=False):
        times = np.sort(Events(other).starts)
        lows, highs = (np.searchsorted(times, starts + edge) for edge in window)
        x = np.concatenate([times[a:b] - s for a, b, s in zip(lows, highs, starts, strict=True)])
        y = np.repeat(rows, highs - lows)
        axes.vlines(x, y - 0.4, y + 0.4, colour, label=" " + label(other.name), rasterized=True)
    axes.set(xlim=window, ylim=(rows[-1] + 0.6, rows[0] - 0.6), ylabel="row of the trial")
    axes.set_xlabel("time from the trial's start (s)")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(loc="outside upper right", ncols=4)
    caption = f"{len(rows):,} of {len(trials.starts):,} trials."
    if len(others) > len(_EVENT_COLOURS):
        caption += f" {len(_EVENT_COLOURS)} of {len(others)} kinds of event are drawn."
    return Block("Events in each trial", caption, svg=as_svg(figure, dpi=140))


def _first_rows(node: Node) -> Block:
    sheet = Sheet(node)
    page, columns = sheet.page(0, _MOST_ROWS), sheet.columns[:_MOST_COLUMNS]
    cells = [own or ["?"] * len(page.rows) for own in page.cells[:_MOST_COLUMNS]]
    caption = f"{len(page.rows)} of {sheet.count:,} rows"
    caption += f", {len(columns)} of {len(sheet.columns)} columns" * (columns != sheet.columns)
    return Block(
        caption=f"{caption}. Fractions are rounded to 9 digits.",
        error=clipped(" ".join(f"{name}: {error}" for name, error in page.errors.items())),
        header=[clipped(column.name, 60) for column in columns],
        rows=[
            [_short(cell, column.numeric) for cell, column in zip(row, columns, strict=True)]
            for row in zip(*cells, strict=True)
        ],
        style="scrolls",
    )


def _short(cell: object, is_number: bool) -> str:
    is_fraction = is_number and isinstance(cell, str) and "." in cell
    return f"{float(str(cell)):.9g}" if is_fraction else clipped(cell, 60)


def clocks_section(content: Content) -> Section:
    section, table = Section("Clocks", 100_000), content.find("/processing/sync/clocks")
    if table is None:
        section.notes.append("No clocks were matched by sync pulses, so there are no residuals.")
        return section
    return section.show_each([table], _residuals, 1).show_each([table], _matches, 1)


def _residuals(table: Node) -> Block:
    names, residuals = table["clock"].read()[:40], table["residual"].read()[:40] * 1e3
    figure = new_figure(0.7 + 0.28 * len(names))
    axes = figure.subplots()
    axes.bar_label(axes.barh(range(len(names)), residuals, 0.6, color=COLOURS[0]), fmt=" %.3g")
    axes.set(yticks=range(len(names)), yticklabels=list(map(label, names)))
    axes.set_xlabel("distance between paired pulses after matching, root mean square (ms)")
    axes.invert_yaxis()
    return Block("Residuals", svg=as_svg(figure))


def _matches(table: Node) -> Block:
    block = _first_rows(table)
    block.caption += " Offsets and residuals are in seconds."
    return block
