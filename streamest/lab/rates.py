"""Vote-rate distributions for the `known` method, fitted to recorded votes."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamest import limits
from streamest.errors import InvalidInput
from streamest.files.readers.vote_file import read_votes
from streamest.inference.mixture import fit
from streamest.study.options.given import Options
from streamest.study.setup.parsing import within


def with_fitted_rates(options: Options, path: Path | None) -> Options:
    if path is None:
        return options
    if options.method != "known" or options.no_rates or options.yes_rates:
        raise InvalidInput("--rates-from goes with --method known, in place of --no-rates and --yes-rates.")
    within("noise", options.noise, *limits.NOISE)
    votes, yes = read_votes(path).per_item()
    if np.median(votes) < 3:
        raise InvalidInput("--rates-from needs a file with at least 3 votes on most items; or give --no-rates.")
    fitted = fit(Counter(zip(votes.tolist(), yes.tolist(), strict=True)), options.noise)
    rates = np.array(fitted.rates).round(6)

    def side(sign: int) -> str:
        weights = np.array(fitted.weights) * np.heaviside(sign * (rates - 0.5), 0.5)
        shares = weights / weights.sum()
        return ",".join(f"{rate:g}:{share:.4f}" for rate, share in zip(rates, shares, strict=True) if share >= 0.001)

    return replace(options, no_rates=side(-1), yes_rates=side(1))
