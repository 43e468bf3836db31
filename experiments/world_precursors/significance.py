"""Monte Carlo p-values for a family of tests, alone and with allowance for their number."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Significance(NamedTuple):
    """One-sided: a high score counts against the null.

    Attributes:
        standardised: each score in standard deviations from the mean of all catalogs.
        alone: the chance of so high a score in one test.
        adjusted: the chance of so high a standardised score in any test of the family (Westfall and Young's
            single step), which allows for their dependence.
    """

    standardised: Float[np.ndarray, "*tests"]
    alone: Float[np.ndarray, "*tests"]
    adjusted: Float[np.ndarray, "*tests"]


def significance(
    observed: Float[np.ndarray, "*tests"], simulated: Float[np.ndarray, "catalogs *tests"]
) -> Significance:
    """The observed catalog counts as one of the simulated, which makes the p-values exact under the null."""
    scores = np.concatenate([observed[None], simulated])
    spread = scores.std(axis=0)
    scores = np.divide(scores - scores.mean(axis=0), spread, out=np.zeros(scores.shape), where=spread > 0)
    highest = scores.reshape(len(scores), -1).max(axis=1)
    adjusted = np.mean(np.less_equal.outer(scores[0], highest), axis=-1)
    return Significance(scores[0], np.mean(scores >= scores[0], axis=0), adjusted)
