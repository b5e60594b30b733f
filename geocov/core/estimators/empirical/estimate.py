"""What every lag estimator returns."""

from dataclasses import dataclass, replace

from ...support.arrays import Array
from ...support.errors import GeocovError

KINDS = ("variogram", "covariance", "correlation")


@dataclass(frozen=True, eq=False)
class LagEstimate:
    """A variogram, covariance or correlation at a few distances.

    lags: the mean distance of each lag's pairs, increasing.
    values: semivariances, covariances or correlations, as `kind` says.
    pairs: how many pairs each lag has. A pair counts once for every replicate that has both its values.
    variance: the covariance at distance zero, nugget included: the sample variance, or its robust or tapered form.
    """

    lags: Array
    values: Array
    pairs: Array
    kind: str
    estimator: str
    variance: float

    def semivariance(self) -> Array:
        """The values as semivariances, whatever their kind."""
        return self.values if self.kind == "variogram" else self.variance - self.covariance()

    def covariance(self) -> Array:
        """The values as covariances, whatever their kind."""
        if self.kind == "variogram":
            return self.variance - self.values
        return self.values if self.kind == "covariance" else self.variance * self.values

    def correlation(self) -> Array:
        """The values as correlations, whatever their kind."""
        if self.kind == "correlation":
            return self.values
        if self.variance == 0:
            raise GeocovError("The estimated variance is zero, so there is no correlation. Ask for the variogram.")
        return self.covariance() / self.variance

    def as_kind(self, kind: str) -> "LagEstimate":
        """The same estimate as a "variogram", "covariance" or "correlation"."""
        if kind not in KINDS:
            raise GeocovError(f"Unknown kind {kind!r}. Choose one of: {', '.join(KINDS)}.")
        convert = self.semivariance if kind == "variogram" else getattr(self, kind)
        return replace(self, values=convert(), kind=kind)

    def table(self) -> dict[str, Array]:
        """The columns lag, pairs and semivariance, and covariance or correlation if that is what was estimated."""
        own = {} if self.kind == "variogram" else {self.kind: self.values}
        return {"lag": self.lags, "pairs": self.pairs, **own, "semivariance": self.semivariance()}
