"""A seed's family: ordinary models, or from 10,000 on those with ages or time."""

from . import comparison, files, generator
from .ages_and_time import comparison as aged_comparison
from .ages_and_time import description as aged_files
from .ages_and_time import generator as aged_generator


def family(seed):
    if seed < aged_generator.FIRST_SEED:
        return generator.generate, files.write, comparison.Judge
    return aged_generator.generate, aged_files.write, aged_comparison.Judge


def examine(seed, folder, verbs=comparison.VERBS):
    generate, write, judge = family(seed)
    model = generate(seed)
    return comparison.examine(model, judge(model), write(model, folder), verbs)
