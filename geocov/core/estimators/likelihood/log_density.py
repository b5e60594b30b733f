"""The full Gaussian log-likelihood that a fitted covariogram reports."""

from contextlib import suppress

import numpy as np

from ...gp.covariograms.base import Covariogram
from ...gp.covariograms.table import CovarianceTable
from ...support.arrays import Array
from ...support.parallel import parallel_map
from ..empirical.sample import Sample
from .blocks import Batch, Group, make_groups
from .evaluation import NUGGET_FLOOR, TrendFit, whiten, whitened_rows
from .restricted import squared_distances
from .stacked import StackFit, stacks_of

_EXACT_UP_TO = 2500
#: Among more places, an even sample of this many stands for them all.
WHOLE_UP_TO = 64_000


def log_likelihood(covariogram: Covariogram, sample: Sample) -> float:
    """Summed over replicates, each at its best trend. Vecchia's approximation stands in above 2,500 places."""
    table = CovarianceTable(covariogram, sample.extent)

    def covariances(batch: Batch) -> Array:
        matrices = table.at_squared(squared_distances(sample, batch))
        return matrices if sample.kernel is None else matrices + sample.known_covariances(batch.places)

    def rows_of(group: Group, batch: Batch) -> tuple[Array, float]:
        matrices = covariances(batch)
        try:
            whitening = whiten(matrices, covariogram.nugget + group.noise[batch.places])
        except np.linalg.LinAlgError:
            whitening = whiten(matrices, NUGGET_FLOOR * covariogram.variance)
        rows, log_determinant = whitened_rows(group, batch, whitening)
        return rows * batch.stands_for**0.5, log_determinant * batch.stands_for

    def of_group(group: Group) -> float:
        fit = TrendFit(group, list(parallel_map(lambda batch: rows_of(group, batch), group.batches)))
        skipped = sum((batch.stands_for - 1) * batch.places[:, batch.given :].size for batch in group.batches)
        return fit.full - 0.5 * np.log(2 * np.pi) * skipped * group.replicates

    groups = make_groups(sample, 1.0, _EXACT_UP_TO, most_places=WHOLE_UP_TO)
    if stacks := stacks_of(groups, len(sample)):
        (among,) = covariances(Batch(np.arange(len(sample))[None], 0))
        with suppress(np.linalg.LinAlgError):
            return float(sum(parallel_map(lambda stack: StackFit(stack, among, covariogram.nugget).full, stacks)))
    try:
        return float(sum(map(of_group, groups)))
    except np.linalg.LinAlgError:
        return -np.inf
