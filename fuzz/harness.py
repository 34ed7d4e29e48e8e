"""What the harnesses share. A parser may raise InputError, on one line, and nothing else."""

import sys
import tempfile
import warnings
from pathlib import Path
from random import Random

import atheris

# The libraries are loaded first, so that only the parsers are traced.
import pyomo.environ  # noqa: F401

with atheris.instrument_imports(include=["pyomo_conicoa.formats"], enable_loader_override=False):
    from pyomo_conicoa.errors import InputError
    from pyomo_conicoa.formats import cbf, nl, text

# A tiny file may declare a problem as large as the limit. That is slow, and finds nothing.
cbf.sections.MAX_SIZE = nl.source.MAX_SIZE = 10_000
text.MAX_BYTES = 1_000_000

__all__ = ["SAMPLES", "cbf", "fuzz", "nl"]

SAMPLES = Path(__file__).parents[1] / "tests" / "samples"


def _mutator(words):
    """Changes whole fields and lines half the time, which gets further than changing bytes."""

    def mutate(data, max_size, seed):
        random = Random(seed)
        if random.random() < 0.5:
            return atheris.Mutate(data, max_size)
        lines = [line.split(b" ") for line in data.split(b"\n")]
        for _ in range(random.randint(1, 3)):
            k, other = random.randrange(len(lines)), list(random.choice(lines))
            if random.random() < 0.6:
                word = random.choice([random.choice(other), random.choice(words).encode()])
                lines[k][random.randrange(len(lines[k]))] = word
            else:
                lines[k : k + 1] = random.choice([[other], [lines[k], other], [[b""]]])
        return b"\n".join(map(b" ".join, lines))[:max_size]

    return mutate


def fuzz(use, seeds, words):
    """Call `use` on mutations of `seeds`, which may have `words` put into them."""

    def try_one(data):
        try:
            use(text.unpack(data, "input"))
        except InputError as error:
            assert str(error).startswith("input") and len(str(error).splitlines()) == 1, error

    warnings.simplefilter("error")
    folder = Path(tempfile.mkdtemp(prefix="conicoa-fuzz-"))
    corpus, dictionary = folder / "corpus", folder / "words"
    corpus.mkdir()
    for k, seed in enumerate(seeds):
        (corpus / str(k)).write_bytes(seed)
    extremes = ["nan", "inf", "-inf", "1e308", "1e-320", "-1", "0.5", "9999", "1000000000000"]
    words = [*words, *extremes, *"012345"]
    dictionary.write_text("".join(f'"{word}"\n' for word in words))
    # A traced run grows by about half a kilobyte an input; the same inputs untraced do not.
    flags = [f"-dict={dictionary}", "-rss_limit_mb=2048", "-timeout=20", "-max_len=4096"]
    atheris.Setup(
        [sys.argv[0], *flags, *sys.argv[1:], str(corpus)], try_one, custom_mutator=_mutator(words)
    )
    atheris.Fuzz()
