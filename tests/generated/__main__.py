"""Runs generated models: `python -m tests.generated 0-1999 --jobs 2`. Seeds from 10000 have ages or time."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import multiprocessing
import sys
import tempfile
import time
from collections import Counter
from multiprocessing.connection import wait
from pathlib import Path

import numpy as np

from .comparison import VERBS, Report
from .families import examine, family


def seed_list(text):
    seeds = []
    for piece in text.split(","):
        first, _, last = piece.partition("-")
        seeds += range(int(first), int(last or first) + 1)
    return seeds


def serve(connection, verbs, scratch):
    while True:
        seed = connection.recv()
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            connection.send(examine(seed, Path(folder), verbs))


class Worker:
    """A process of its own, because a solver that hangs or crashes cannot be stopped from inside."""

    def __init__(self, verbs, scratch):
        self.connection, other_end = multiprocessing.Pipe()
        self.process = multiprocessing.Process(target=serve, args=(other_end, verbs, scratch), daemon=True)
        self.process.start()
        other_end.close()

    def give(self, seed, limit):
        self.seed, self.deadline = seed, time.monotonic() + limit
        self.connection.send(seed)

    def stop(self):
        self.process.kill()
        self.process.join()

    def collect(self):
        """Its report, or None while it is still at work."""
        try:
            if self.connection.poll():
                return self.connection.recv()
            if time.monotonic() < self.deadline:
                return None
            fault = ("any", "timeout", "it passed the time limit")
        except EOFError:
            fault = ("any", "traceback", "the process died")
        self.stop()
        generate, _, _ = family(self.seed)
        return Report(self.seed, generate(self.seed).traits, [fault])


def reports(seeds, verbs, jobs, limit, scratch):
    waiting, busy, idle = seeds[::-1], [], []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                busy.append(idle.pop() if idle else Worker(verbs, scratch))
                busy[-1].give(waiting.pop(), limit)
            wait([worker.connection for worker in busy], timeout=1)
            for worker in list(busy):
                if report := worker.collect():
                    busy.remove(worker)
                    if worker.process.is_alive():
                        idle.append(worker)
                    yield report
    finally:
        for worker in busy + idle:
            worker.stop()


def summarise(done):
    several = sum(
        any(trait.endswith(("-groups", "-bands", "-decisions")) for trait in report.traits) for report in done
    )
    faulty = sorted(report.seed for report in done if report.faults)
    print(f"{len(done)} models, {several} with groups, bands or several decisions: {len(faulty)} with a fault")
    if unsolved := sorted(report.seed for report in done if report.is_unsolved):
        print(f"  no equilibrium found, at a fold or where a group would split ({len(unsolved)}): {unsolved}")
    seeds, seconds, calls = {}, Counter(), Counter(reference=len(done))
    for report in done:
        seconds.update(report.seconds)
        calls.update(report.calls)
        for verb, kind, _ in report.faults:
            seeds.setdefault((verb, kind), set()).add(report.seed)
    for (verb, kind), found in sorted(seeds.items()):
        print(f"  {verb} {kind} ({len(found)}): {','.join(map(str, sorted(found)))}")
    for verb, total in seconds.most_common():
        print(f"{verb:12} {calls[verb]:5} calls {total:8.1f} CPU s {total / calls[verb]:7.3f} each")
    return 1 if faulty else 0


def save(seed, folder):
    generate, write, _ = family(seed)
    model = generate(seed)
    for verb, path in write(model, folder).items():
        if verb == "write":
            print(f"vaxpolicy compare {path} --out {folder / 'report'}")
            continue
        flags = []
        for key, value in ({} if verb in ("run", "uncertainty") else model.questions[verb]).items():
            if key == "set":
                flags += [f"--set {name}={','.join(map(str, np.ravel(each)))}" for name, each in value.items()]
            elif key == "changes":
                flags += [f"--change {c['at']}:{name}={each}" for c in value for name, each in c["set"].items()]
            else:
                flags.append(f"--{key} {value}")
        print("vaxpolicy", verb, path, *flags)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.generated", description=__doc__)
    parser.add_argument("seeds", type=seed_list, help="such as 0-1999 or 3,17,40-49")
    parser.add_argument("--jobs", type=int, default=1, help="processes (default 1)")
    parser.add_argument("--verbs", type=lambda text: text.split(","), default=VERBS, help=f"of {','.join(VERBS)}")
    parser.add_argument("--limit", type=float, default=120, help="seconds allowed for a model (default 120)")
    parser.add_argument("--save", type=Path, metavar="DIR", help="only write the files to DIR/SEED and print commands")
    options = parser.parse_args()
    if unknown := set(options.verbs) - set(VERBS):
        parser.error(f"unknown verbs: {', '.join(sorted(unknown))}")
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    if options.save:
        for seed in options.seeds:
            save(seed, options.save / str(seed))
        return 0
    done = []
    with tempfile.TemporaryDirectory() as scratch:
        for report in reports(options.seeds, options.verbs, options.jobs, options.limit, scratch):
            done.append(report)
            for line in report.lines():
                print(line, flush=True)
    return summarise(done)


if __name__ == "__main__":
    sys.exit(main())
