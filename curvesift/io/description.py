"""Saying in a few lines how data were understood."""

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import FAULT, unit_of
from curvesift.data.notices import NOTES

# The description stays within a screenful.
_MOST_CURVES = 12
_MOST_NAMES = 20


def _name(name: object) -> str:
    # A name from a file must not be able to steer the terminal.
    return str(name) if str(name).isprintable() else repr(str(name))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _point(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return f"{value:g}" if isinstance(value, float) else _name(value)


def _grid(axis: xr.DataArray) -> str:
    grid = pd.Index(axis.to_numpy())
    text = f"{_count(len(grid), 'point')} from {_point(grid.min())} to {_point(grid.max())}"
    return f"{text} {_name(unit_of(axis))}".rstrip()


def _curve(curve: xr.DataArray) -> str:
    curve = curve.transpose("obs", ...)
    text = f"  {_name(curve.name)}: " + " by ".join(_grid(curve[dim]) for dim in curve.dims[1:])
    holes = pd.isna(curve.to_numpy()).reshape(len(curve), -1)
    if holes.any() and holes.mean() > 0.5:
        seen = (~holes).sum(axis=1)
        span = f"{seen.min()}" + f" to {seen.max()}" * bool(np.ptp(seen))
        return f"{text}, irregular: each row has {span}"
    if holes.any():
        share = f"{100 * holes.mean():.2g}% of values"
        return f"{text}, holes in {_count(int(holes.any(axis=1).sum()), 'row')} ({share})"
    return text


def _scalar(name: object, values: np.ndarray, is_text: bool) -> str:
    missing = pd.isna(values)
    notes = [_count(len(pd.unique(values[~missing])), "level")] if is_text else []
    notes += [f"{missing.sum():,} missing"] if missing.any() else []
    return _name(name) + (f" ({', '.join(notes)})" if notes else "")


def _line(title: str, items: list[str]) -> list[str]:
    rest = f" and {len(items) - _MOST_NAMES} more" if len(items) > _MOST_NAMES else ""
    return [f"{title}: {', '.join(items[:_MOST_NAMES])}{rest}"] if items else []


def is_factor(scalar: xr.DataArray | xr.Variable) -> bool:
    """Return whether a variable holds categories. Numbers among bounds are text too, but marked."""
    return scalar.dtype.kind in "OUST" and FAULT not in scalar.attrs


def describe(dataset: xr.Dataset) -> str:
    """List a Dataset's rows, curves, scalars, categories and labels, and the reader's guesses."""
    variables = [item for item in dataset.data_vars.values() if "obs" in item.dims]
    curves = [item for item in variables if item.ndim == 2]
    lines = [f"Rows: {dataset.sizes.get('obs', 0):,}", f"Curves: {len(curves) or 'none'}"]
    lines += [_curve(curve) for curve in curves[:_MOST_CURVES]]
    lines += _line("  also", [_name(curve.name) for curve in curves[_MOST_CURVES:]])
    if surfaces := [item for item in variables if item.ndim == 3]:
        lines += [f"Surfaces: {len(surfaces)}", *map(_curve, surfaces[:_MOST_CURVES])]
    for title, is_text in (("Scalars", False), ("Categories", True)):
        chosen = [v for v in variables if v.ndim == 1 and is_factor(v) == is_text]
        lines += _line(title, [_scalar(item.name, item.to_numpy(), is_text) for item in chosen])
    labels = [_name(k) for k, v in dataset.coords.items() if v.dims == ("obs",) and k != "obs"]
    lines += _line("Labels, not covariates", labels)
    notes = [f"  {_name(note)}" for note in dataset.encoding.get(NOTES, ())]
    rest = [f"  and {len(notes) - _MOST_NAMES} more"] * (len(notes) > _MOST_NAMES)
    return "\n".join(lines + ["How it was read:"] * bool(notes) + notes[:_MOST_NAMES] + rest)
