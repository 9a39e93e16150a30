"""The plots of benchmarks.accuracy."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

STYLES = {
    "tuned": ("#1f62c4", "-", "o"),
    "known": ("#7fb2f0", "-", "."),
    "walk": ("#e08a00", "-", "s"),
    "filter-refine": ("#2a9d63", "-", "^"),
    "optimal": ("#8cc9a0", "-", "v"),
    "majority-3": ("#c9a0a0", "--", "1"),
    "majority-5": ("#b86060", "--", "2"),
    "best majority": ("#a01818", "--", "D"),
    "best SWITCH": ("#777777", "--", "x"),
    "Dawid-Skene-3": ("#c39be0", "--", "p"),
    "Dawid-Skene-5": ("#7a3db0", "--", "P"),
    "limit": ("black", ":", ""),
}
PERCENT = FuncFormatter(lambda value, _: f"{100 * value:g}%")


def settings(budgets, curves, path):
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    for axes, ((noise, prevalence), errors) in zip(
        figure.subplots(2, 4, sharex=True).flat, curves.items(), strict=True
    ):
        for name, (colour, line, marker) in STYLES.items():
            if name in errors:
                width = 2.6 if name == "tuned" else 1.2
                axes.loglog(budgets, errors[name], line, color=colour, marker=marker, ms=4, lw=width, label=name)
        axes.set_title(f"noise {noise}, prevalence {prevalence}", fontsize=10)
        axes.set_xticks(budgets, [f"{budget // 1000}k" for budget in budgets])
        axes.yaxis.set_major_formatter(PERCENT)
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.25)
    figure.supxlabel("votes")
    figure.supylabel("root mean squared error")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(path, dpi=90)


def real_sets(errors_by_set, path):
    figure = Figure(figsize=(13, 3.4), layout="constrained")
    panels = figure.subplots(1, len(errors_by_set), sharey=True, squeeze=False)[0]
    for axes, (title, errors) in zip(panels, errors_by_set.items(), strict=True):
        bars = axes.barh(list(errors), list(errors.values()), color=[STYLES[name][0] for name in errors])
        axes.bar_label(bars, [f"{error:.2%}" for error in errors.values()], padding=2, fontsize=8)
        axes.set(title=title, xlim=(0, 1.3 * max(errors.values())), xticks=[])
    panels[0].invert_yaxis()
    figure.supxlabel("root mean squared error against the consensus, at 20,000 votes", fontsize=10)
    figure.savefig(path, dpi=90)
