"""Seasons, places, subjects and treatments: `python benchmarks/neighbours.py [PART...]`.

No option is named but `treatment=`. The part `dates` needs the folder `real` in CURVESIFT_DATA.
"""

import numpy as np
import pandas as pd
import xarray as xr
from common import data_sets, in_parallel, run, show
from real import load
from scipy.optimize import minimize_scalar
from scipy.special import expit, logsumexp
from simulations import as_dataset, drifting, random_walks, rough

import curvesift as cs

ROWS, NEW_ROWS = 160, 160
ALL = ROWS + NEW_ROWS
BERNOULLI = cs.Model(family="bernoulli")


def signal_of(truth):
    signal = truth.parts().sum(axis=0)
    return signal - signal.mean()


def dated(days):
    return "obs", pd.Timestamp("2015-01-01").to_numpy() + days.astype("timedelta64[D]")


def field(rng, places, count):
    """Smooth random fields of variance 1, whose range is a quarter of the side of the map."""
    waves, phases = rng.normal(0, 4, (count, 200, 2)), rng.uniform(0, 2 * np.pi, (count, 200, 1))
    return np.cos(waves @ places.T + phases).sum(axis=1) / 10


# Each design changes six correlated random walks, of which the first three matter. It returns what
# it adds to the response, and the labels of the rows.


def season(rng, curves):
    """The response and every curve follow the time of year, over four years."""
    days = np.arange(ALL) * 9
    wave = np.sin(2 * np.pi * days / 365.25)
    curves += 2 * curves.std() * wave[:, None] * rng.uniform(0.5, 1, (6, 1, 1))
    return 2 * wave + 0.7 * rng.normal(size=ALL), {"date": dated(days)}


def place(rng, curves):
    """Each curve and the response add smooth fields that are independent of each other."""
    places = rng.random((ALL, 2))
    fields = field(rng, places, 7)
    curves += 1.5 * curves.std() * fields[:6, :, None]
    labels = {"lat": ("obs", 45 + 2 * places[:, 0]), "lon": ("obs", 3 * places[:, 1])}
    return 1.5 * fields[6] + 0.7 * rng.normal(size=ALL), labels


def subjects(rng, curves):
    """Forty subjects are seen four times, and one curve only follows their levels."""
    subject, levels = np.arange(ALL) // 4, rng.normal(size=ALL // 4)
    curves[3] += 1.5 * curves.std() * levels[subject, None]
    return 1.5 * levels[subject] + 0.7 * rng.normal(size=ALL), {"subject": ("obs", subject)}


def undated(rng, curves):
    """The curves and the noise are AR(1) at 0.9 down a file with no date."""
    curves[:] = drifting(curves, 0.9, axis=1)
    return 0.7 * drifting(rng.normal(size=ALL), 0.9), {}


def meaningless(rng, curves):
    """Independent rows, with places and dates that mean nothing."""
    labels = {name: ("obs", rng.uniform(0, 5, ALL)) for name in ("lat", "lon")}
    return 0.7 * rng.normal(size=ALL), labels | {"date": dated(np.arange(ALL) * 9)}


def unlabelled(rng, curves):
    """The same without them."""
    return meaningless(rng, curves)[0], {}


def score(design, seed):
    truth = rough(ALL, seed)
    added, labels = design(np.random.default_rng([seed, 1]), truth.curves[:6])
    data = as_dataset(truth.curves[:6], signal_of(truth) + added).assign_coords(labels)
    fit, new = (
        cs.fit(data.isel(obs=slice(ROWS)), "y", progress=False),
        data.isel(obs=slice(ROWS, None)),
    )
    chances, predicted = fit.inclusion.to_numpy(), fit.predict(new)
    others = chances[3:4] if design is subjects else chances[3:]
    return {
        "found": np.mean(chances[:3] > 0.5),
        "others": np.mean(others > 0.5),
        "others above 0.95": np.mean(others > 0.95),
        "coverage": float(((predicted.lower <= new.y) & (new.y <= predicted.upper)).mean()),
        "error": float(((predicted.estimate - new.y) ** 2).mean() ** 0.5),
        "takes any": any(fit.settings[key] for key in ("group", "order", "season", "place")),
    }


def selection():
    rows = []
    for design in (season, place, subjects, undated, meaningless, unlabelled):
        found = in_parallel(score, [(design, seed) for seed in range(data_sets(100))])
        rows.append({"design": design.__name__, **pd.DataFrame(found).mean()})
    show("Rows that belong together", rows)


def score_window(seed):
    """Sixty days of two kinds of weather before each response. Days 10 to 4 of the first matter."""
    rng, days = np.random.default_rng(seed), np.arange(1600)
    wave = np.sin(2 * np.pi * days / 365.25)
    weather = 3 * wave + drifting(rng.normal(size=(days.size, 2)), 0.7).T
    ends, lags = np.arange(60, days.size, 8), np.arange(-59, 1)
    curves = weather[:, ends[:, None] + lags]
    y = curves[0][:, (lags >= -10) & (lags <= -4)].mean(axis=1) + 2 * np.roll(wave, 30)[ends]
    variables = {"y": ("obs", y + 0.7 * rng.normal(size=ends.size))}
    variables |= {f"x{j}": (("obs", "lag"), own) for j, own in enumerate(curves)}
    fit = cs.fit(xr.Dataset(variables, {"lag": lags, "date": dated(ends)}), "y", progress=False)
    stretches = fit.locate().stretches.query("covariate == 'x0'")
    is_met = ((stretches["start"] <= -4) & (stretches["end"] >= -10)).any()
    idle = fit.inclusion["x1"]
    return {"window met": is_met, "other": idle > 0.5, "other above 0.95": idle > 0.95}


def window():
    found = in_parallel(score_window, [(seed,) for seed in range(data_sets(100))])
    show("Weather before an event", [pd.DataFrame(found).mean()])


def score_matched(seed):
    """120 sets of a case and three controls, matched on a level that the curve shares."""
    rng, lags = np.random.default_rng(seed), np.arange(10)
    curves = 5 * rng.normal(size=(120, 1, 1)) + 2 * drifting(rng.normal(size=(120, 4, 10)), 0.7, 2)
    exposure = curves[..., 1:4].mean(axis=2)
    case = np.argmax(0.5 * exposure + rng.gumbel(size=(120, 4)), axis=1)

    def conditional_loss(effect):
        return np.sum(logsumexp(effect * exposure, axis=1) - effect * exposure[range(120), case])

    variables = {
        "x": (("obs", "lag"), curves.reshape(-1, 10)),
        "y": ("obs", np.eye(4)[case].ravel()),
    }
    data = xr.Dataset(variables, {"lag": lags, "set": ("obs", np.arange(480) // 4)})
    fit = cs.fit(data, "y", model=BERNOULLI, progress=False)
    return {
        "found": fit.inclusion["x"] > 0.5,
        "total effect": float(fit.coefficient("x").per_point.sum()),
        "conditional logistic regression": minimize_scalar(conditional_loss).x,
    }


def matched():
    found = in_parallel(score_matched, [(seed,) for seed in range(data_sets(100))])
    show("Matched sets", [pd.DataFrame(found).mean()])


def score_treatment(is_confounded, effect, seed):
    """The first curve moves the response weakly, and may drive the treatment strongly."""
    rng = np.random.default_rng(seed)
    curves = random_walks(rng, 6, 120)
    first, second = ((own - own.mean()) / own.std() for own in curves[:2].mean(axis=2))
    treated = 1.0 * (rng.random(120) < expit(3 * first * is_confounded))
    y = effect * treated + 0.3 * first + second + rng.normal(size=120)
    data = as_dataset(curves, y).assign(treated=("obs", treated))
    found = cs.fit(data, "y", treatment="treated", progress=False).coefficient("treated")
    return {
        "holds the truth": bool(found.lower <= effect <= found.upper),
        "estimate": float(found.estimate),
    }


def treatment():
    rows = []
    for is_confounded, effect in [(True, 0.0), (True, 0.5), (False, 0.0), (False, 0.5)]:
        jobs = [(is_confounded, effect, seed) for seed in range(data_sets(100))]
        found = pd.DataFrame(in_parallel(score_treatment, jobs)).mean()
        rows.append({"confounded": is_confounded, "effect": effect, **found})
    show("A treatment", rows)


def score_dates(name):
    data = load(name).reset_coords(drop=True).drop_vars("year", errors="ignore")
    count = data.sizes["obs"]
    step = 5 if name == "chicago" else 1
    with_dates = data.assign_coords(date=dated(np.arange(count) * step))
    first, last = slice(4 * count // 5), slice(4 * count // 5, None)

    def error(fit, new):
        return float(((fit.predict(new).estimate - new.y) ** 2).mean() ** 0.5)

    plain = error(
        cs.fit(data.isel(obs=first), "y", order=None, progress=False), data.isel(obs=last)
    )
    fit = cs.fit(with_dates.isel(obs=first), "y", progress=False)
    return {
        "set": name,
        "with dates": error(fit, with_dates.isel(obs=last)) / plain,
        "new rows without": error(fit, data.isel(obs=last)) / plain,
    }


def dates():
    jobs = [(name,) for name in ("bikes", "chicago", "sugar")]
    show(
        "Error in the last fifth, over that of a fit without dates", in_parallel(score_dates, jobs)
    )


if __name__ == "__main__":
    run([selection, window, matched, treatment, dates])
