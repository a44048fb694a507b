"""The paper's figures, redrawn from a study's records for every method.

The paper is da Cruz, de Souza and Sousa (arXiv:2603.07856), whose studies `runner.py` reruns. A
`Record` is a dictionary of result arrays. For a simulation there is one per `Scenario` (a sample
size and a noise variance), with keys like "lasso.estimate.x1" and the simulated data sets on the
first axis. For real data there is one per method, with keys like "estimate.temp". The figures are
returned with names, and the runner saves them.
"""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from curvesift.data.columns import OBS
from curvesift.studies.reproduction.analyses import RealStudy
from curvesift.studies.reproduction.methods import LABELS, METHODS, WITH_BANDS
from curvesift.studies.reproduction.records import Record
from curvesift.studies.reproduction.scenarios import Scenario

_ESTIMATE, _TRUTH, _EACH = "tab:blue", "tab:red", "0.75"
_PANEL_WIDTH, _PANEL_HEIGHT = 3.2, 2.4


def simulation_figures(results: Mapping[Scenario, Record]) -> Iterator[tuple[str, Figure]]:
    """Figures by name. As in the paper, they show the largest sample size."""
    largest = max(scenario.n for scenario in results)
    shown = {scenario: stacked for scenario, stacked in results.items() if scenario.n == largest}
    for method in METHODS:
        yield f"estimates-{method}", _estimates(shown, method)
    yield "bands", _bands(shown)


def analysis_figures(
    study: RealStudy, data: xr.Dataset, results: Mapping[str, Record]
) -> Iterator[tuple[str, Figure]]:
    """Figures by name."""
    curves = data.drop_vars(study.response)
    yield "curves", _observed_curves(study, curves)
    for method, record in results.items():
        yield f"coefficients-{method}", _coefficients(study, curves, method, record)


def _estimates(results: Mapping[Scenario, Record], method: str) -> Figure:
    """Plot one method's estimates of each β(t) and the intercept, with a row per scenario."""
    first = next(iter(results))
    truth = first.simulate(0)
    names = [name for name, effect in truth.coefficients.items() if effect.ndim]
    title = f"Study {first.study}, n = {first.n}: {LABELS[method]}"
    figure, panels = _panels(len(results), len(names) + 1, title)
    for row, (scenario, stacked) in zip(panels, results.items(), strict=True):
        truth = scenario.simulate(0)
        grid, noise = truth.data.t.values, f"σ² = {scenario.noise_variance}"
        for axes, name in zip(row, names, strict=False):
            estimates = stacked[f"{method}.estimate.{name}"]
            axes.plot(grid, estimates.T, color=_EACH, linewidth=0.5)[0].set_label("each data set")
            axes.plot(grid, estimates.mean(axis=0), color=_ESTIMATE, linewidth=2, label="mean")
            axes.plot(grid, truth.coefficients[name], "--", color=_TRUTH, label="truth")
            axes.set(title=f"{name}, {noise}", xlabel="t", ylabel="β(t)")
        row[-1].boxplot(
            stacked[f"{method}.intercept"], widths=0.5, medianprops={"color": _ESTIMATE}
        )
        row[-1].axhline(truth.intercept, linestyle="--", color=_TRUTH)
        row[-1].set(title=f"intercept, {noise}", xticks=[])
        row[-1].ticklabel_format(axis="y", useOffset=False)
    return _with_legend(figure)


def _bands(results: Mapping[Scenario, Record]) -> Figure:
    """Plot the 95% bands of the relevant curves in the first data set, with a row per method."""
    first = next(iter(results))
    truths = {scenario: scenario.simulate(0) for scenario in results}
    columns = [
        (scenario, name)
        for scenario, truth in truths.items()
        for name in truth.relevant
        if truth.coefficients[name].ndim
    ]
    title = f"Study {first.study}, n = {first.n}: the first data set"
    figure, panels = _panels(len(WITH_BANDS), len(columns), title, share_y="col")
    for row, method in zip(panels, WITH_BANDS, strict=True):
        for axes, (scenario, name) in zip(row, columns, strict=True):
            stacked, truth = results[scenario], truths[scenario]
            grid = truth.data.t.values
            parts = (stacked[f"{method}.{p}.{name}"][0] for p in ("estimate", "lower", "upper"))
            _draw_effect(axes, grid, *parts)
            axes.plot(grid, truth.coefficients[name], "--", color=_TRUTH, label="truth")
            title = f"{LABELS[method]}: {name}, σ² = {scenario.noise_variance}"
            axes.set(title=title, xlabel="t", ylabel="β(t)")
    return _with_legend(figure)


def _observed_curves(study: RealStudy, curves: xr.Dataset) -> Figure:
    figure, panels = _wrapped_panels(len(curves), f"{study.name.capitalize()}: the curves")
    for axes, (name, curve) in zip(panels, curves.items(), strict=True):
        grid, values = _grid_of(curve), curve.transpose(..., OBS).values
        axes.plot(grid, values, color=_EACH, linewidth=0.4)[0].set_label("each row")
        axes.plot(grid, values[:, 0], color=_ESTIMATE, label="the first row")
        axes.set(title=name, xlabel=_with_units(grid), ylabel=curve.attrs.get("units", ""))
    return _with_legend(figure)


def _coefficients(study: RealStudy, curves: xr.Dataset, method: str, record: Record) -> Figure:
    """Plot one method's estimate of each curve's effect on real data, with any band."""
    title = f"{study.name.capitalize()}: effects on {study.response} by {LABELS[method]}"
    figure, panels = _wrapped_panels(len(curves), title)
    for axes, (name, curve) in zip(panels, curves.items(), strict=True):
        grid = _grid_of(curve)
        axes.axhline(0, color=_TRUTH, linewidth=0.8)
        band = record.get(f"lower.{name}"), record.get(f"upper.{name}")
        _draw_effect(axes, grid.values, record[f"estimate.{name}"], *band)
        status = "selected" if name in record["selected"] else "not selected"
        if (chance := record.get(f"inclusion.{name}")) is not None:
            status += f" ({chance:.2f})"
        axes.set(title=f"{name}: {status}", xlabel=_with_units(grid), ylabel="β")
    return _with_legend(figure)


def _draw_effect(
    axes: Axes,
    grid: np.ndarray,
    estimate: np.ndarray,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
) -> None:
    axes.plot(grid, estimate, color=_ESTIMATE, label="estimate")
    if lower is not None and upper is not None:
        axes.fill_between(grid, lower, upper, color=_ESTIMATE, alpha=0.2, lw=0, label="95% band")


def _panels(
    rows: int, columns: int, title: str, share_y: Literal["col", "none"] = "none"
) -> tuple[Figure, np.ndarray]:
    size = _PANEL_WIDTH * columns, _PANEL_HEIGHT * rows + 0.7
    figure = Figure(figsize=size, layout=ConstrainedLayoutEngine(w_pad=0.1))
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False, sharey=share_y)


def _wrapped_panels(count: int, title: str) -> tuple[Figure, np.ndarray]:
    """Return a figure with `count` panels in two rows, and those panels as a flat array."""
    figure, panels = _panels(2, -(-count // 2), title)
    for unused in panels.flat[count:]:
        unused.remove()
    for axes in figure.axes:
        axes.locator_params(axis="x", integer=True, nbins=6)
    return figure, panels.ravel()[:count]


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


def _grid_of(curve: xr.DataArray) -> xr.DataArray:
    (dimension,) = set(curve.dims) - {OBS}
    return curve[dimension]


def _with_units(grid: xr.DataArray) -> str:
    return f"{grid.name} ({grid.attrs['units']})" if "units" in grid.attrs else str(grid.name)
