"""Order plans of 52 periods and 5 suppliers, and how the case reader scales."""

import tempfile
from pathlib import Path

import numpy as np

import vaxpolicy
from timing import timed
from vaxpolicy.definition.study.procurement import NO_LIMIT, OrderProblem, Procurement, Supplier
from vaxpolicy.supply.orders.plan import best_plan


def year(seed: int) -> Procurement:
    rng = np.random.default_rng(seed)
    demand = 10_000 * (1.2 + np.sin(np.arange(52) / 8)) * rng.uniform(0.7, 1.3, 52)
    suppliers = [
        Supplier(f"s{n}", 7 - 0.6 * n + rng.uniform(-0.3, 0.3), 400 + 1500 * n, n, lot, limit, NO_LIMIT)
        for n, (lot, limit) in enumerate([(10, 20_000), (100, 15_000), (500, 20_000), (1000, 30_000), (5000, 30_000)])
    ]
    return Procurement(tuple(map(int, demand)), tuple(suppliers), 0.08, (4, 8, 26)[seed % 3], 60_000)


for seed in range(6):
    seconds, plan = timed(lambda seed=seed: best_plan(OrderProblem(((year(seed),),)), "benchmark"))
    print(f"procure, case {seed}: {seconds:5.2f} s, gap {plan.gap:.3%}")

with tempfile.TemporaryDirectory() as folder:
    times = []
    # The smaller file has the shape of Japan's series by prefecture: 1,209 days of 48 columns.
    for days in (1209, 12_090):
        counts = np.random.default_rng(0).poisson(300, (days, 48))
        dates = np.datetime64("1990-01-01") + np.arange(days)
        lines = ["Date," + ",".join(f"c{n}" for n in range(48))]
        lines += [f"{str(day).replace('-', '/')},{','.join(map(str, row))}" for day, row in zip(dates, counts)]
        path = Path(folder) / f"{days}.csv"
        path.write_text("\n".join(lines))
        times.append(timed(lambda path=path: vaxpolicy.stock(population=1e9, r0=2, cases=path, column="c13"), 15)[0])
    print(f"reading 10 times the rows: {times[1] / times[0]:.1f} times as long ({times[0]:.3f} s, {times[1]:.3f} s)")
