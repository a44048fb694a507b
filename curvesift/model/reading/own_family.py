"""Turn the likelihood of a user's program into a family that VEM can fit.

This is for a likelihood that is none of the named families, such as a Gamma or a Weibull. VEM can
fit it if each row's density depends only on that row's predictor and on a few continuous
parameters. Any other program is refused, with the name of the NumPyro site that is at fault.
"""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist

from curvesift.errors import InputError, ProgramError
from curvesift.model.families._base import Rows
from curvesift.model.families._programmed import Programmed
from curvesift.model.reading.likelihood import (
    RowLikelihood,
    outline_of,
    own_parameters,
)
from curvesift.model.reading.reader import refusal
from curvesift.model.reading.start import null_fit
from curvesift.model.reading.tracing import (
    Program,
    Trace,
    check_contract,
    core,
    row_log_density,
    trace_at,
)
from curvesift.terms.design import Design

# The nodes for their expectations grow with the square of their number: 129 for these.
_MOST_PARAMETERS = 8
# In widths of the likelihood. Quadrature goes this far for a row whose predictor is in doubt.
_REACH = np.linspace(-5.5, 5.5, 12)


def read_own_family(program: Program, design: Design, y: np.ndarray) -> Programmed:
    """Return the program's likelihood as a family, or raise `ProgramError`."""
    with jax.enable_x64(True), np.errstate(all="ignore"):
        trace = trace_at(program, design, y, {})
        check_contract(trace, design, y)
        _refuse_other_sites(trace, design, y)
    rows = Rows(design.exposure, design.censored, design.noise.weights)
    try:
        likelihood = RowLikelihood(program, outline_of(design))
        with jax.enable_x64(True), np.errstate(all="ignore"):
            if np.prod(likelihood.trace({})["y"]["fn"].shape()) > 1:
                raise refusal("y", "has a fixed number of rows; a plate takes len(design.matrix)")
        if likelihood.size > _MOST_PARAMETERS:
            largest = max(likelihood.shapes, key=lambda name: np.prod(likelihood.shapes[name]))
            raise refusal(largest, f"brings the likelihood's parameters past {_MOST_PARAMETERS}")
        start = null_fit(likelihood, y, rows)
    except ProgramError:
        raise
    except Exception as error:  # A program that needs all of its rows or columns fails in any way.
        raise refusal(
            "y", f"cannot be computed for one row alone ({type(error).__name__})"
        ) from error
    if start is None:
        raise refusal("y", "has no finite density without covariates")
    values = likelihood.parameters(start.free[None]).values
    predictor = np.repeat(start.intercept + start.width * _REACH[:, None], y.size, axis=1)
    densities = likelihood.log_density(values, predictor, y, rows)
    if not np.isfinite(densities).all():
        raise refusal("y", "has no finite density at some predictors, so it needs a link")

    def uses(**changed: np.ndarray) -> bool:
        other = likelihood.log_density(values, predictor, y, rows._replace(**changed))
        return not np.array_equal(other, densities)

    is_timed = uses(censored=~rows.censored)
    for option, field, is_ignored in [
        ("event", "censored", rows.censored.any() and not is_timed),
        ("exposure", "exposure", np.ptp(rows.exposure) and not uses(exposure=2 * rows.exposure)),
        ("weights", "noise.weights", np.ptp(rows.weights) and not uses(weights=2 * rows.weights)),
    ]:
        if is_ignored:
            raise ProgramError(
                f"The fit has {option}=, but the site 'y' does not depend on design.{field}. "
                f"Use that in the likelihood, or fit without {option}=."
            )
    role = "event" if is_timed else None
    return Programmed(likelihood, likelihood.outline, start, likelihood.kind_of_values, role)


def with_program(family: Programmed, program: Program) -> Programmed:
    """Give a saved fit's family its program back, after checking that it is the same one."""
    try:
        restored = replace(family, likelihood=RowLikelihood(program, family.outline))
        is_same = restored.has_its_program()
    except Exception:  # Another program, or something that is none, fails in any way.
        is_same = False
    if not is_same:
        raise InputError(
            "This model is not the one that was fitted: its likelihood differs. Pass the same "
            "program as to cs.fit."
        )
    return restored


def _refuse_other_sites(trace: Trace, design: Design, y: np.ndarray) -> None:
    """Refuse the sites that cannot be part of a likelihood for one row at a time."""
    for name in ("b", "intercept"):
        if trace.get(name, {}).get("type") != "sample":
            raise refusal(name, "is missing")
    if not isinstance(core(trace["b"]["fn"]), dist.Normal):
        raise refusal("b", f"is {type(core(trace['b']['fn'])).__name__}, not Normal")
    if trace["y"]["predictors"]:
        raise refusal("y", "has several predictors, beside sites that cs.Model does not have")
    if design.noise.is_serial:
        raise refusal("rho", "links the rows, which only the noise of cs.Model may do")
    for name, prior in own_parameters(trace).items():
        if core(prior).support.is_discrete:
            raise refusal(name, "is discrete")
        if trace[name]["scale"] is not None:
            raise refusal(name, "has its density scaled")
    for name, site in trace.items():
        is_observed = site["type"] == "sample" and site["is_observed"]
        if is_observed and np.shape(row_log_density(site)) != y.shape:
            raise refusal(name, "is observed, but has no density for each row")
