"""One data set, written in a random way, comes back as it was. ROUND_TRIPS sets how often."""

import csv
import io
import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curvesift as cs

SEEDS = range(int(os.environ.get("ROUND_TRIPS", 150)))
NOTES = [
    [],
    [["Trial 4"]],
    [["# exported by a logger"], ["# gain, 5; offset 2"]],
    [["Instrument:", "X-200"], ["Gain:", "5", "6", "7", "8", "9", "10"], [], ["Data:"]],
    [["[Header]"], ["integration= 50.0, 8.0, 6.0"], ["time= 5/4/2021 9:00:00 AM"], ["data="]],
    [[f"Setting {i}:", str(i)] for i in range(300)],
]
TRAILERS = [[], [["End of data"]], [[], ["Operator: Ann"], ["Lamp hours: 310"]]]
CLOCKS = {
    "iso": lambda t, _: f"{t:%Y-%m-%d %H:%M}",
    "zone": lambda t, sample: f"{t:%Y-%m-%dT%H:%M:%S}" + ["-08:00", "Z", "+0530"][sample % 3],
    "dotted": lambda t, _: f"{t:%d.%m.%Y %H:%M}",
    "american": lambda t, _: f"{t:%m/%d/%Y %I:%M %p}",
    "named": lambda t, _: f"{t:%d %b %Y %H:%M}",
    "digits": lambda t, _: f"{t:%Y%m%d%H}",
    "minutes": lambda t, _: f"{t:%Y%m%d%H%M}",
    "unix": lambda t, _: f"{t.timestamp():.0f}",
    "milliseconds": lambda t, _: f"{t.timestamp():.0f}000",
}
LAYOUTS = ["wide", "variable rows", "long", "stacked", "coded", "folder", "columns"]


class Writer:
    """Rows of cells to a file, in one random dialect."""

    def __init__(self, rng, folder):
        self.pick = lambda choices: choices[rng.integers(len(choices))]
        self.folder, self.separator = folder, self.pick(",;\t|")
        self.mark = "." if self.separator == "," else self.pick(".,")
        self.encoding = self.pick(["utf-8", "utf-8-sig", "utf-16"])
        self.newline, self.case = self.pick(["\n", "\r\n"]), self.pick([str, str.upper, str.title])
        self.code = self.pick(["", "NA", "-999", "-99.9", "n.d."])
        self.notes, self.trailer = self.pick(NOTES), self.pick(TRAILERS)
        self.units = self.pick([None, None, "[-]", "float"])

    def cell(self, value):
        if not isinstance(value, float):
            return value
        return (
            self.code.replace(".9", f"{self.mark}9")
            if np.isnan(value)
            else f"{value:.4f}".replace(".", self.mark)
        )

    def write(self, name, header, rows, is_plain=False):
        lines = [[self.case(str(cell)) for cell in header]]
        lines += [[self.units] * len(header)] * bool(self.units and not is_plain)
        lines += [list(map(self.cell, row)) for row in rows]
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.separator, lineterminator=self.newline)
        writer.writerows(lines if is_plain else self.notes + lines + self.trailer)
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.getvalue().encode(self.encoding))
        return path


def write_curves(writer, layout, ids, curves):
    """The paths, and the options that the layout needs."""
    pick, hours = writer.pick, range(curves.shape[2])
    id_name, clock = pick(["sample", "subject", "plot", "id"]), pick(list(CLOCKS.values()))
    samples, names = list(enumerate(ids)), ["rain", "temp"]

    def time(i, hour):
        return clock(pd.Timestamp("2021-03-13") + pd.Timedelta(days=2 * i, hours=hour), i)

    if layout == "wide":
        header = [id_name, *(f"{name}_{hour}" for name in names for hour in hours)]
        return id_name, [
            writer.write("a.csv", header, [[s, *curves[:, i].ravel()] for i, s in samples])
        ]
    if layout == "variable rows":
        header = [id_name, pick(["variable", "parameter", "what"]), *(f"h_{h}" for h in hours)]
        rows = [[s, name, *curves[j, i]] for j, name in enumerate(names) for i, s in samples]
        return id_name, [writer.write("a.csv", header, rows)]
    if layout == "long":
        rows = [[s, time(i, h), *curves[:, i, h]] for i, s in samples for h in hours]
        return id_name, [writer.write("a.csv", [id_name, "timestamp", *names], rows)]
    if layout in ("stacked", "coded"):
        key = pick(["variable", "what"] if layout == "stacked" else ["parameter_id", "code"])
        levels = list(enumerate(names if layout == "stacked" else ["45", "10"]))
        rows = [
            [s, v, time(i, h), curves[j, i, h]]
            for j, v in levels
            for i, s in samples
            for h in hours
        ]
        return id_name, [writer.write("a.csv", [id_name, key, "time", "value"], rows)]
    if layout == "folder":
        for i, s in samples:
            rows = [[time(i, h), *curves[:, i, h]] for h in hours]
            path = writer.write(f"logs/{s}.csv", ["time", *names], rows)
        return id_name, [path.parent]
    blocks = [[[400 + h, *curves[j, :, h]] for h in hours] for j in (0, 1)]
    return id_name, [
        writer.write(f"{n}.csv", ["nm", *ids], b) for n, b in zip(names, blocks, strict=True)
    ]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_data_set_comes_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    writer, layout = Writer(rng, tmp_path), LAYOUTS[seed % len(LAYOUTS)]
    count, points = rng.integers(6, 10), rng.integers(8, 20)
    ids = [writer.pick(["K{}", "K-{}"]).format(i + 3) for i in range(count)]
    curves = rng.normal([[[3]], [[15]]], size=(2, count, points)).round(4)
    curves[:, :, 1:-1][rng.random((2, count, points - 2)) < 0.05] = np.nan
    y = np.round(rng.normal(size=count), 4)

    id_name, paths = write_curves(writer, layout, ids, curves)
    lab = [[ids[i], y[i]] for i in rng.permutation(count)]
    paths.append(writer.write("lab.csv", [id_name, "y"], lab, is_plain=rng.random() < 0.5))
    align = "day" if layout in ("long", "stacked", "coded", "folder") else "auto"
    data = cs.read(paths, missing=[writer.code], align=align)
    data = data.sel(obs=[next(x for x in data["obs"].values if x.upper() == s) for s in ids])
    found = [array for array in data.data_vars.values() if array.ndim == 2]
    assert_allclose(found, curves)
    assert_allclose(data[writer.case("y")], y)
    assert len(data.data_vars) == 3
    for curve in found:
        assert_allclose(curve[curve.dims[1]] % 400, range(points))
