"""The colours and axes that all pictures share."""

from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#1f6aa5", "#d9730d", "#9aa3ab"


def tidy(axes: Axes) -> None:
    if axes.get_yscale() == "linear" and axes.yaxis.isDefault_majfmt:
        # Longer numbers would push the label out of a report's fixed margin.
        axes.ticklabel_format(axis="y", scilimits=(-3, 5))
    axes.spines[["top", "right"]].set_visible(False)
