"""A plot of recall against the time allowed."""

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from p1ac_ros.experiments.plots.figures import save_figure
from p1ac_ros.experiments.tables import Row
from p1ac_ros.support.files import PathLike

_SAMPLERS = {"prosac": "Best matches first (PROSAC)", "uniform": "Random order"}
# Colour, line and width, in the rows' order. The first is the widest, to show under the others.
_STYLES = (("#0072b2", "-", 2.6), ("#e69f00", "-", 1.5), ("0.25", "-", 1.0), ("#009e73", ":", 1.6))


def save_deadline_plot(path: PathLike, rows: list[Row]) -> None:
    """A column for each level of difficulty, and a row for each sampler."""
    levels = {row["level"]: row for row in rows}
    styles = dict(zip(dict.fromkeys(row["method"] for row in rows), _STYLES, strict=True))
    below_legend = ConstrainedLayoutEngine(rect=(0, 0, 1, 0.93))
    figure = Figure(figsize=(2.6 * len(levels), 5.4), layout=below_legend)
    grid = figure.subplots(len(_SAMPLERS), len(levels), sharex=True, sharey=True)
    for panels, (sampler, title) in zip(grid, _SAMPLERS.items(), strict=True):
        panels[0].set_ylabel(f"{title}\nrecall (%)")
        for axes, level in zip(panels, levels, strict=True):
            shown = [row for row in rows if (row["sampler"], row["level"]) == (sampler, level)]
            for method, (colour, line, width) in styles.items():
                own = [row for row in shown if row["method"] == method]
                x, y = ([row[column] for row in own] for column in ("allowed_ms", "recall_percent"))
                axes.plot(x, y, line, color=colour, lw=width, label=method)
            axes.set(xscale="log", ylim=(-2, 102), xmargin=0)
            axes.set_xticks([0.1, 1, 10, 100, 1000], ["0.1", "1", "10", "100", "1000"])
            axes.minorticks_off()
            axes.grid(color="0.9")
            axes.spines[["top", "right"]].set_visible(False)
    for axes, (level, row) in zip(grid[0], levels.items(), strict=True):
        axes.set_title(
            f"{level}\n{row['median_inlier_percent']:.2g}% of {row['median_matches']:,.0f} matches"
            f"\n{row['queries']} queries",
            fontsize=10,
        )
    figure.supxlabel("CPU time allowed for estimation (ms)", fontsize=10)
    figure.legend(handles=grid[0, 0].lines, loc="upper center", ncols=len(styles), frameon=False)
    save_figure(figure, path)
