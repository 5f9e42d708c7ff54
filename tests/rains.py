"""Made-up and real records of daily precipitation, and plain statistics to judge ensembles by."""

import itertools

import numpy as np
import pandas as pd

from rivers import ar1

YEARS = 40


def days(years=YEARS):
    return pd.date_range("1961", f"{1960 + years}-12-31")


def chain(start, stay, size=8.0, years=YEARS, seed=0, swing=0.0, resolution=0.1):
    """Wet days by a Markov chain, with gamma amounts. The first three may be given by month.

    `swing` is the deviation of a log factor, one for each year, on storms' number and size.
    """
    rng, dates = np.random.default_rng(seed), days(years)
    start, stay, size = (np.broadcast_to(x, 12)[dates.month - 1] for x in (start, stay, size))
    factor = np.exp(swing * ar1(years, 0.0, seed + 1000))[dates.year - dates.year[0]]
    wet, today = np.zeros(len(dates), bool), False
    for day, chance in enumerate(rng.random(len(dates))):
        wet[day] = today = chance < (stay[day] if today else start[day] * factor[day])
    amounts = np.ceil(rng.gamma(0.7, size * factor / 0.7) / resolution) * resolution
    return pd.Series(wet * amounts.round(6), dates, name="rain")


def temperate(**kwargs):
    cycle = np.cos(np.arange(12) * np.pi / 6)
    return chain(0.25 + 0.1 * cycle, 0.55 + 0.1 * cycle, 6 - 2 * cycle, **kwargs)


def monsoon(**kwargs):
    start = np.array([1, 1, 2, 5, 10, 45, 70, 65, 40, 12, 3, 1]) / 100
    stay = np.array([20, 20, 20, 30, 40, 85, 95, 93, 80, 50, 30, 20]) / 100
    return chain(start, stay, [4, 4, 5, 6, 9, 22, 26, 20, 15, 11, 7, 4], swing=0.12, **kwargs)


def desert(**kwargs):
    start = np.array([4, 4, 3, 1, 0.3, 0, 0, 0, 0, 1, 2, 4]) / 100
    return chain(start, 0.3, 5.0, swing=0.3, **kwargs)


def from_spells(dry, wet, amounts, years=YEARS):
    """A record from functions of the spell before, and one that gives a wet spell's days."""
    values, length, dates = [], 1, days(years)
    while len(values) < len(dates):
        gap = dry(length)
        length = wet(gap)
        values += [0.0] * gap + list(amounts(length))
    return pd.Series(values[: len(dates)], dates, name="rain")


def spells_in(values):
    """Each run of wet or dry days, as its first day and its values. A gap ends one."""
    kinds = np.where(np.isnan(values), -1, values > 0)
    edges = [0, *np.flatnonzero(np.diff(kinds)) + 1, len(values)]
    return [(a, values[a:b]) for a, b in itertools.pairwise(edges) if kinds[a] >= 0]


def by_quarter(values, dates, cut):
    """`[4, quarter]` of `values[series, day]`: wet fraction, amount, wet and dry spell length."""
    quarter = np.tile(np.append((dates.month - 1) // 3, 0), len(values))
    values = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
    kinds = np.where(np.isnan(values), 2, values > 0)
    starts = np.flatnonzero(np.diff(kinds + 3 * quarter * cut, prepend=-1))
    lengths = pd.Series(np.diff(starts, append=len(values)))
    means = lengths.groupby([kinds[starts], quarter[starts]]).mean().unstack().reindex(range(2))
    wet, known = (np.bincount(quarter, each, 4) for each in (kinds == 1, kinds < 2))
    amounts = np.bincount(quarter, np.nan_to_num(values), 4) / np.where(wet > 0, wet, np.nan)
    return np.array([wet / known, amounts, *means.reindex(columns=range(4)).values[::-1]])


def annual_deviation(values, dates):
    """Of `values[series, day]`, over the years that lack under a tenth of their days."""
    years = pd.DataFrame(values.T, dates).groupby(dates.year)
    totals = (years.mean() * 365.25).where(years.count() > 0.9 * 365)
    return float(np.nanstd(totals.values, ddof=1))


def real(shared_data, name):
    if name == "fort_collins":
        table = pd.read_csv(shared_data / "records/fort_collins_rain.csv", index_col=0)
        series = table["precipitation"]
    elif name == "alta":
        series = pd.read_csv(shared_data / "agency/alta_noaa.csv", index_col="DATE")["PRCP"]
    else:
        series = _ghcn(shared_data / "agency/los_angeles_ghcn.dly").loc["1921":]
    return series.set_axis(pd.to_datetime(series.index)).asfreq("D").rename("precipitation")


def _ghcn(path):
    found = {}
    for line in path.read_text().splitlines():
        for day in range(31 * (line[17:21] == "PRCP")):
            cell = line[21 + 8 * day : 29 + 8 * day]
            if cell[:5] != "-9999" and cell[6] == " ":
                found[f"{line[11:15]}-{line[15:17]}-{day + 1:02}"] = int(cell[:5]) / 10
    return pd.Series(found).sort_index()
