"""The line that tells the user what a fit found of the noise unasked, and how to turn that off."""

import numpy as np

from curvesift.data.outcome import Roles
from curvesift.terms.variance import VarianceModel


def noise_announcement(kind: str, variance: VarianceModel | None, roles: Roles) -> list[str]:
    """Returns a list of one message, or an empty list if the noise is as the model first said."""
    # Student-t noise is announced apart, with the rows that it discounts.
    is_wider = kind not in ("", "student")
    found = [f"the counts are overdispersed, as the family {kind!r} has it"] if is_wider else []
    found += _uneven(variance, roles) if variance else []
    if not found:
        return []
    return [
        f"The fit found that {', and that '.join(found)}, and allows for it. To turn that off, "
        'pass model=cs.Model(noise="normal").'
    ]


def _uneven(variance: VarianceModel, roles: Roles) -> list[str]:
    """Returns a clause for each thing that the noise's variance follows."""
    found = []
    for name, effects in variance.levels.items():
        noisiest, quietest = (
            max(effects, key=effects.__getitem__),
            min(effects, key=effects.__getitem__),
        )
        ratio = np.exp((effects[noisiest] - effects[quietest]) / 2)
        found.append(
            f"errors are {ratio:.1f} times as large where {name!r} is {noisiest} as where it is "
            f"{quietest}"
        )
    if variance.slope is not None:
        found.append(f"errors {'grow' if variance.slope > 0 else 'shrink'} as the response rises")
    if variance.power is not None:
        found.append(
            f"the errors do not follow the weights {roles.weights!r} as precisions would (the "
            f"power that fits is {variance.power:.1f}, not 1)"
        )
    if variance.noise is not None:
        found.append("rows with missing values say less than the others")
    return found
