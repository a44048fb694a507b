"""The colours and axes that all pictures share.

Each colour has one meaning. Blue is what the fit estimates, and a darker blue where that estimate's
band excludes zero. Orange is a stretch that holds an effect. Grey is what the fit does not use or
did not see. Black is a line to compare with, such as zero or a mean.
"""

from matplotlib.axes import Axes

BLUE, DARK_BLUE, ORANGE, GREY = "#1f6aa5", "#0a2a47", "#d9730d", "#9aa3ab"


def tidy(axes: Axes) -> None:
    if axes.get_yscale() == "linear" and axes.yaxis.isDefault_majfmt:
        # Longer numbers would push the label out of a report's fixed margin.
        axes.ticklabel_format(axis="y", scilimits=(-3, 5))
    axes.spines[["top", "right"]].set_visible(False)
