"""One country from a long file of daily cases, beside `pandas.read_csv` on the whole file. The data is synthetic."""

import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from timing import VAXPOLICY, process, timed

HEADING = "Date_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases,New_deaths,Cumulative_deaths\n"
DAYS = [str(date(2020, 1, 4) + timedelta(n)) for n in range(2000)]
STOCK = (*VAXPOLICY, "stock", "--population", "1e8", "--r0", "2")


def write(path: Path, countries: int) -> None:
    random = np.random.default_rng(1)
    with path.open("w", newline="\r\n") as file:
        file.write(HEADING)
        for n in range(countries):
            cases, deaths = random.poisson(300, len(DAYS)), random.poisson(3, len(DAYS))
            for row in zip(DAYS, cases, cases.cumsum(), deaths, deaths.cumsum()):
                file.write("{1},C{0},Country {0},EUR,{2},{3},{4},{5}\n".format(n, *row))


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "daily.csv"
    for countries in (250, 1000):
        write(path, countries)
        one_country = (*STOCK, "--cases", path, "--column", "New_cases", "--where", "Country=Country 200")
        rounds = [
            (process((*STOCK, "--infected", "1000"))[0], timed(lambda: pd.read_csv(path))[0], *process(one_country))
            for _ in range(5)
        ]
        start_up, pandas, seconds, megabytes = np.min(rounds, axis=0)
        print(
            f"{countries * len(DAYS):9,} rows: {seconds:.2f} s and {megabytes:.0f} MB; start-up {start_up:.2f} s; "
            f"read_csv {pandas:.2f} s; {(seconds - start_up) / pandas:.1f} times read_csv beyond start-up"
        )
