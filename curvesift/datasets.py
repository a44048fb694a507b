"""Public data sets, downloaded on first use into `CURVESIFT_DATA` or the user's cache folder."""

from curvesift.data.datasets import load_dti, load_japan, load_pbc, load_sugar, load_tecator

__all__ = ["load_dti", "load_japan", "load_pbc", "load_sugar", "load_tecator"]
