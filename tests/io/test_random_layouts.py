"""A random record in a random layout is read rightly or refused, and always read once stated."""

import random
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from jaxhydro.errors import InputError, collecting_warnings
from jaxhydro.io.reading import read, read_with_layout

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")

DATES = {
    "D": [
        {"date": "%Y-%m-%d"},
        {"Datum": "%d.%m.%Y"},
        {"when": "%m/%d/%Y"},
        {"stamp": "%Y%m%d%H"},
        {"date": "%Y%m%d"},
        {"day": "%Y%j"},
        {"year": "%Y", "month": "%m", "day": "%d"},
        {"year": "%Y", "doy": "%j"},
        {"jaar": "%Y", "maand": "%m", "dag": "%d"},
    ],
    "MS": [{"month": "%Y-%m"}, {"time": "%b-%Y"}, {"t": "%Y%m"}, {"year": "%Y", "mo": "%m"}],
    "YS": [{"year": "%Y"}, {"date": "%Y-%m-%d"}, {"age_AD": "%Y"}],
}
DECOYS = {
    "lat": lambda rng, row: "41.25",
    "sample_count": lambda rng, row: str(rng.randint(3, 60)),
    "quality_code": lambda rng, row: rng.choice(["10", "90", "140"]),
    "stage(m)": lambda rng, row: f"{rng.uniform(0, 3):.2f}",
    "tmax": lambda rng, row: f"{rng.uniform(-9, 30):.1f}",
    "remark": lambda rng, row: rng.choice("AEP"),
    "zz": lambda rng, row: "7",
    "seq": lambda rng, row: str(row + 1),
    "kwal": lambda rng, row: str(row % 3),
}
TITLES = ["Mill Creek survey", "# exported 2020-05-06", "01.01.1980 datum moved", "Area: 412 km2"]


@dataclass
class Case:
    text: str
    stated: dict
    expected: pd.DataFrame


def random_case(seed):
    rng = random.Random(seed)
    step = rng.choice([*DATES])
    first = pd.Timestamp(rng.randint(1900, 1980), rng.randint(1, 12), rng.randint(1, 28))
    times = pd.date_range(first, periods=rng.randint(14, 40), freq=step)
    sites = rng.choice([["flow"], ["Q(cfs)"], ["rain_mm"], ["Mill", "Bear"], ["01234", "05678"]])
    digits, size = rng.choice([0, 1, 2, 3]), rng.choice([30, 900])
    values = [[round(rng.uniform(0, size), digits) for _ in sites] for _ in times]
    expected = pd.DataFrame(values, times, sites)
    expected.iloc[rng.sample(range(len(times)), rng.choice([0, 2, 4])), 0] = np.nan
    code = rng.choice(["-1", "-777", "-9999", "-99.9", "NA", "gone"])
    delimiter = rng.choice([",", ";", "\t", " ", "|", "fixed"])
    decimal = rng.choice(".,") if delimiter in ";\t" else "."
    dates, decoys = rng.choice(DATES[step]), rng.sample([*DECOYS], rng.randint(0, 3))
    long = len(sites) > 1 and rng.random() < 0.5
    key = [rng.choice(["station", "meetpunt"])] if long else []
    measures = ["flow"] if long else sites
    rest = [*measures, *decoys]
    rng.shuffle(rest)
    names = [*key, *dates, *rest]

    def text_of(value):
        return (code if np.isnan(value) else f"{value:.{digits}f}").replace(".", decimal)

    rows = []
    for site in sites if long else [None]:
        for row, (time, own) in enumerate(expected.iterrows()):
            cells = {name: time.strftime(form) for name, form in dates.items()}
            cells |= {name: DECOYS[name](rng, row).replace(".", decimal) for name in decoys}
            cells |= {name: text_of(own[site or name]) for name in measures}
            rows.append([cells.get(name, site) for name in names])
    titles = rng.sample(TITLES, rng.randint(0, 2))
    # Without a header, nothing could tell a lone decoy from the record.
    header = [names] if rng.random() < 0.8 or decoys else []
    join = "".join if delimiter == "fixed" else delimiter.join
    width = 14 if delimiter == "fixed" else 0
    lines = titles + [join(cell.rjust(width) for cell in row) for row in header + rows]
    stated = {
        "skip": len(titles) + len(header),
        "header": len(titles) + 1 if header else 0,
        "last_line": len(lines),
        **({"widths": [width] * len(names)} if width else {"delimiter": delimiter}),
        "date_columns": [names.index(name) + 1 for name in dates],
        "date_format": " ".join(dates.values()),
        "site_column": 1 if long else "none",
        "columns": [f"column {names.index(name) + 1}" for name in measures],
        "missing": code,
        "decimal": decimal,
    }
    lines += rng.choice([[], ["End of data"], ["", "Source: a survey, 1991"]])
    order = sites if long else [name for name in rest if name in sites]
    stated["columns"].sort(key=lambda name: int(name.split()[1]))
    return Case("\n".join(lines), stated, expected[order])


def assert_right(record, case):
    np.testing.assert_array_equal(record["time"], case.expected.index, case.text)
    np.testing.assert_array_equal(record, case.expected, case.text)


@pytest.mark.parametrize("first_seed", range(0, 400, 100))
def test_never_misread_in_silence_and_always_read_once_stated(tmp_path, first_seed):
    path, unaided = tmp_path / "record.txt", 0
    for seed in range(first_seed, first_seed + 100):
        path.write_text((case := random_case(seed)).text)
        assert_right(read(path, **case.stated), case)
        try:
            with collecting_warnings() as said:
                record, layout = read_with_layout(path)
        except InputError:
            continue
        if "kwal" in record["site"].values:  # its codes could be the flows of a small creek
            assert "--column" in " ".join(said), case.text
            continue
        unaided += 1
        assert_right(record, case)
        assert read(path, **layout.parts()).identical(record), case.text
    assert unaided > 40  # refusing everything would pass too
