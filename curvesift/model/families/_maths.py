"""Mathematical functions that work on NumPy arrays and on JAX arrays alike.

A family writes its log density once, with these functions. Import this module as `xp`, and call
any function of `numpy` or `scipy.special` that JAX also has, such as `xp.log` or `xp.gammaln`.

If any argument is a JAX array, as under NUTS, JAX's version runs, and can be differentiated.
Otherwise NumPy's or SciPy's runs. So VEM compiles nothing, and a saved fit never imports JAX.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from scipy import special

from curvesift.terms.layout import Array


def softplus(x: Array) -> Array:
    """Return log(1 + exp(x)) without overflow. Its negative at −x is the log of expit(x)."""
    if _has_jax_array(x):
        return import_module("jax.nn").softplus(x)
    # This equals np.logaddexp(0, x), and is several times faster.
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def __getattr__(name: str) -> Callable[..., Array]:
    """Python calls this for `xp.name`. It returns the function that picks between the versions."""
    if name.startswith("_"):
        raise AttributeError(name)
    module, jax_module = (np, "jax.numpy") if hasattr(np, name) else (special, "jax.scipy.special")
    in_numpy = getattr(module, name)

    def function(*arguments: Any, **options: Any) -> Array:
        if _has_jax_array(*arguments):
            return getattr(import_module(jax_module), name)(*arguments, **options)
        return in_numpy(*arguments, **options)

    globals()[name] = function  # Python then finds it without calling here again.
    return function


def _has_jax_array(*arguments: Any) -> bool:
    # There can be no JAX array before JAX has been imported.
    jax_array = getattr(sys.modules.get("jax"), "Array", ())
    return any(isinstance(each, jax_array) for each in arguments)
