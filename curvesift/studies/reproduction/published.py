"""The figures in the tables of da Cruz, de Souza and Sousa (arXiv:2603.07856).

A study maps (n, σ²), then a method, to its `Figures` over 100 data sets. The methods are "vem"
(the paper's own), "bglss", and the group penalties "lasso", "mcp" and "scad".

MSE is the mean squared error of the fitted values, and EMISE the mean over data sets of a
coefficient curve's integrated squared error. `SUGAR` and `JAPAN` are the two analyses of real data.
`tables.py` prints all these numbers beside those of our reruns.
"""

from typing import NamedTuple


class Figures(NamedTuple):
    """The in-sample MSE, and by covariate the EMISE and the share of data sets that select it."""

    mse: float
    emise: dict[str, float]
    selected: dict[str, float]


class Analysis(NamedTuple):
    """What a method selected on real data, and its in-sample fit.

    Adjusted R² = 1 − (n − 1) RSS / ((n − K · number selected) TSS), with K basis functions.
    """

    selected: tuple[str, ...]
    adjusted_r2: float


def _figures(mse: float, emise: tuple[float, ...], selected: tuple[float, ...]) -> Figures:
    """Name the values: the curves have an EMISE and come first, and the rest are scalars."""
    curves = [f"x{j + 1}" for j in range(len(emise))]
    scalars = [f"s{j + 1}" for j in range(len(selected) - len(emise))]
    return Figures(
        mse,
        dict(zip(curves, emise, strict=True)),
        dict(zip(curves + scalars, selected, strict=True)),
    )


STUDY1 = {
    (50, 0.1): {"vem": _figures(0.1268, (0.0470, 0.0014), (1.00, 0.13))},
    (100, 0.1): {"vem": _figures(0.1165, (0.0278, 0.0002), (1.00, 0.06))},
    (200, 0.1): {"vem": _figures(0.1149, (0.0251, 0.0001), (1.00, 0.01))},
    (50, 0.5): {"vem": _figures(0.6355, (0.3121, 0.0067), (1.00, 0.20))},
    (100, 0.5): {"vem": _figures(0.6306, (0.1786, 0.0030), (1.00, 0.12))},
    (200, 0.5): {"vem": _figures(0.5688, (0.1273, 0.0005), (1.00, 0.04))},
}

STUDY2 = {
    (100, 0.01): {
        "vem": _figures(0.0087, (0.0147, 0.0000, 0.0345, 0.0000), (1.00, 0.00, 1.00, 0.00)),
        "bglss": _figures(0.0091, (0.0138, 0.0000, 0.0165, 0.0000), (1.00, 0.00, 1.00, 0.00)),
        "lasso": _figures(0.0119, (96.3575, 26.5215, 114.9012, 22.6902), (1.00, 0.90, 1.00, 0.87)),
        "mcp": _figures(0.0115, (95.9480, 4.7412, 106.7503, 3.2808), (1.00, 0.06, 1.00, 0.07)),
        "scad": _figures(0.0114, (96.6311, 2.9211, 107.4601, 1.4446), (1.00, 0.11, 1.00, 0.09)),
    },
    (100, 0.05): {
        "vem": _figures(0.0435, (0.0395, 0.0000, 0.0706, 0.0000), (1.00, 0.00, 1.00, 0.00)),
        "bglss": _figures(0.0443, (0.0357, 0.0000, 0.0333, 0.0000), (1.00, 0.00, 1.00, 0.00)),
        "lasso": _figures(
            0.0973, (836.4752, 269.2930, 719.9380, 261.7394), (1.00, 0.96, 1.00, 0.90)
        ),
        "mcp": _figures(0.0847, (793.1099, 43.4807, 649.9282, 53.8989), (1.00, 0.08, 1.00, 0.10)),
        "scad": _figures(0.0832, (785.3696, 23.4547, 641.3769, 40.8945), (1.00, 0.21, 1.00, 0.19)),
    },
    (400, 0.01): {
        "vem": _figures(0.0098, (0.0073, 0.0000, 0.0114, 0.0000), (1.00, 0.00, 1.00, 0.00)),
        "bglss": _figures(0.0099, (0.0060, 0.0000, 0.0068, 0.0000), (1.00, 0.00, 1.00, 0.00)),
        "lasso": _figures(0.0109, (26.1627, 7.9148, 25.1809, 7.3513), (1.00, 0.89, 1.00, 0.86)),
        "mcp": _figures(0.0107, (24.8795, 1.2193, 24.4853, 1.0777), (1.00, 0.08, 1.00, 0.07)),
        "scad": _figures(0.0107, (25.0139, 0.8960, 24.4720, 1.0400), (1.00, 0.11, 1.00, 0.16)),
    },
    (400, 0.05): {
        "vem": _figures(0.0486, (0.0175, 5.5e-7, 0.0360, 0.0000), (1.00, 0.01, 1.00, 0.00)),
        "bglss": _figures(0.0490, (0.0145, 0.0000, 0.0169, 0.0000), (1.00, 0.00, 1.00, 0.00)),
        "lasso": _figures(0.0550, (120.5148, 39.8264, 127.9857, 44.8066), (1.00, 0.86, 1.00, 0.90)),
        "mcp": _figures(0.0539, (120.2662, 2.1589, 126.6712, 8.6796), (1.00, 0.13, 1.00, 0.11)),
        "scad": _figures(0.0539, (121.0753, 4.4621, 127.4303, 7.0458), (1.00, 0.20, 1.00, 0.17)),
    },
}

STUDY3 = {
    (50, 0.1): {"vem": _figures(9.1992, (5.9220, 0.0000), (1.00, 0.00, 0.06, 1.00))},
    (100, 0.1): {"vem": _figures(7.9151, (3.3145, 0.0000), (1.00, 0.00, 0.07, 1.00))},
    (50, 0.5): {"vem": _figures(31.0574, (19.6980, 0.0000), (1.00, 0.00, 0.09, 1.00))},
    (100, 0.5): {"vem": _figures(23.3210, (13.8079, 0.0000), (1.00, 0.00, 0.09, 1.00))},
}

SUGAR_N_BASIS = 6
SUGAR = {
    "vem": Analysis(("ex290", "ex325", "ex340"), 0.8464),
    "bglss": Analysis(("ex230", "ex240", "ex255", "ex290", "ex325", "ex340"), 0.6586),
    "lasso": Analysis(("ex230", "ex240", "ex255", "ex290", "ex305", "ex325", "ex340"), 0.8572),
    "mcp": Analysis(("ex230", "ex240", "ex255", "ex305", "ex325", "ex340"), 0.8540),
    "scad": Analysis(("ex255", "ex290", "ex305"), 0.8409),
}

# From 83 stations that the paper does not identify.
JAPAN_N_BASIS = 8
JAPAN = {
    "vem": Analysis(("temp", "humid", "light"), 0.6011),
    "bglss": Analysis(("temp", "max_temp", "humid", "light"), 0.3864),
    "lasso": Analysis(("temp", "max_temp", "min_temp", "pressure", "humid", "light"), 0.6093),
    "mcp": Analysis(("pressure", "light"), 0.7393),
    "scad": Analysis(("temp", "pressure", "humid", "light"), 0.6820),
}
