"""The fitted model that users hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from ..core.auto.fit import Fit
from ..core.gp.covariograms.anisotropy import Anisotropy
from ..core.gp.covariograms.base import Covariogram
from ..core.gp.means import DEGREES
from ..core.job.dataset import by_variable, open_model, parts_of, picked, require_one_variable, save_job, write_reports
from ..core.job.dataset.relations import VARIABLES, attributed
from ..core.job.option_table import CHOOSING, COMPUTING, PLACING, PREDICT, READING, REUSE, without
from ..core.job.recipe import Recipe
from ..core.products.simulation import Ensemble
from ..core.products.summary import as_text
from ..core.qc import COLUMNS as SUSPECT_COLUMNS
from ..core.support.audience import worded
from ..core.support.feedback import collecting, silenced
from ..core.support.files import PathLike, refuse_overwriting
from .keywords import spelled_out, take
from .network import SiteSearch
from .recipes import with_recipe
from .sourced_job import SourcedJob
from .tables import CrossValidation, as_tables
from .targets import TargetOptions
from .type_hints import Chunks, PredictKeywords, ReuseKeywords
from .zones import ZoneJob, check_zone_options


class Model:
    """Frame, transform, trend, covariogram and data. Get one from `geocov.fit` or `geocov.load`, and print it.

    One of several variables has a model for each, and `model["tmin"]` is that of one.

    Examples:
        The methods' examples use this model.

        >>> model = geocov.fit("sample_rasters/colorado_normals.csv", "precip", units="mm")
    """

    def __init__(self, sourced: SourcedJob) -> None:
        self._recipe = Recipe("fit")
        self._sourced = sourced

    @with_recipe("fit", name="value")
    def __getitem__(self, name: str) -> Model:
        """The model of one of several variables."""
        return Model(replace(self._sourced, job=picked(self._sourced.job, [name])))

    @property
    def _fit(self) -> Fit:
        require_one_variable(self._sourced.job, "This")
        return self._sourced.job.fitted

    @property
    def covariogram(self) -> Covariogram:
        """On the transformed scale, over distances in metres. With trend "anova", that of each step's departures."""
        return self._fit.model.terms[-1].covariance.covariogram

    @property
    def station_covariogram(self) -> Covariogram | None:
        """With trend "anova", the covariogram of the station effects."""
        terms = self._fit.model.terms
        return terms[0].covariance.covariogram if len(terms) == 2 else None

    @property
    def anisotropy(self) -> Anisotropy:
        """The `azimuth` and `ratio` that go with `covariogram`. A ratio of 1 is isotropic."""
        return self._fit.model.terms[-1].covariance.anisotropy

    @property
    def method(self) -> str:
        """The estimator's name, or "given" for a covariogram that was used as it is."""
        return self._fit.data.options.method_name

    @property
    def transform(self) -> str:
        """One of "none", "sqrt", "log" and "boxcox"."""
        return self._fit.model.transform.name

    @property
    def trend(self) -> str:
        """One of "constant", "linear", "quadratic" and "anova"."""
        terms = self._fit.model.terms
        return "anova" if len(terms) == 2 else DEGREES[terms[0].mean.degree]

    @property
    def suspects(self) -> pd.DataFrame:
        """The values and stations that disagree with their neighbours, worst first.

        The columns are `station`, `step`, `observed`, `expected`, `score` (in standard errors), `reason`, and
        `action`, which says whether the map kept or dropped them. Several variables add the column `variable`.
        """
        members, relations = parts_of(self._sourced.job)
        fits = {name: members[name].fitted for name in relations.scalars}
        rows = [{"variable": name} | row for name, fit in fits.items() for row in fit.screening.rows(fit.observations)]
        rows.sort(key=lambda row: -abs(float(row["score"])))
        return pd.DataFrame(rows, columns=[*["variable"] * (len(relations.names) > 1), *SUSPECT_COLUMNS])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, merged, approximated or assumed."""
        notes = attributed({model: job.data.notes for model, job in parts_of(self._sourced.job)[0].items()})
        return tuple(map(worded, notes))

    @spelled_out(PREDICT)
    @with_recipe("interpolate")
    def predict(
        self, *, chunks: Chunks | None = None, engine: str = "geocov", **keywords: Unpack[PredictKeywords]
    ) -> Any:
        """Predict on a grid or at points. Keywords for reading, such as `x` and `crs`, describe the points.

        Returns:
            A Dataset of `prediction`, `std`, and the 95 % bounds `lower` and `upper`. With `at`, the points' own
                table with those four columns.

        Examples:
            >>> towns = pd.DataFrame({"town": ["Denver"], "lon": [-104.99], "lat": [39.74]})
            >>> list(model.predict(at=towns))
            ['town', 'lon', 'lat', 'prediction', 'std', 'lower', 'upper']
        """
        return self._result(keywords, chunks, engine)

    @spelled_out(PREDICT)
    @with_recipe("interpolate", threshold="exceed")
    def exceedance(self, threshold: float, *, chunks: Chunks | None = None, **keywords: Unpack[PredictKeywords]) -> Any:
        """The probability that a measurement exceeds a value.

        Args:
            threshold: The value, in the data's units.

        Returns:
            A DataArray or, with `at`, the table of `predict` with the column `exceedance`.

        Examples:
            >>> chance = model.exceedance(500, resolution="20km")
            >>> bool(0 <= chance.min() < chance.max() <= 1)
            True
        """
        return self._variable("exceedance", keywords, chunks, threshold=threshold)

    @spelled_out(PREDICT)
    @with_recipe("interpolate", q="quantile")
    def quantile(self, q: float, *, chunks: Chunks | None = None, **keywords: Unpack[PredictKeywords]) -> Any:
        """The value that a measurement stays at or under with a given probability.

        Args:
            q: The probability, between 0 and 1. 0.5 gives the median, which is zero where rain is unlikely.

        Returns:
            A DataArray or, with `at`, the table of `predict` with the column `quantile`.

        Examples:
            >>> bool((model.quantile(0.1, resolution="20km") < model.quantile(0.9, resolution="20km")).all())
            True
        """
        return self._variable("quantile", keywords, chunks, quantile=q)

    @spelled_out(PREDICT)
    @with_recipe("simulate")
    def simulate(
        self,
        count: int = 1,
        seed: int = 0,
        *,
        noise: bool = True,
        zones: Any = None,
        bands: float | None = None,
        wide: bool = False,
        chunks: Chunks | None = None,
        **keywords: Unpack[PredictKeywords],
    ) -> Any:
        """Draw plausible fields that agree with the data. They vary as much as `std` says.

        Args:
            zones: Give the true mean over each of these polygons, which has no noise, in place of a map.

        Returns:
            A DataArray with a dimension `realisation` or, with `at` or `zones`, a table with a column for each.

        Examples:
            >>> model.simulate(3, seed=1, resolution="20km").dims
            ('realisation', 'y', 'x')
        """
        of_maps = [option.name for option in (*PLACING, *CHOOSING, *COMPUTING)]
        check_zone_options({"zones": zones, "bands": bands, "wide": wide, "chunks": chunks, **keywords}, of_maps)
        if zones is not None:
            return self._by_zone(zones, keywords.get("layer"), bands, wide, keywords, Ensemble(count, seed))
        return self._variable("simulation", keywords, chunks, ensemble=Ensemble(count, seed, noise))

    @spelled_out(REUSE, ignoring=[option.name for option in without(READING, "layer")])
    @with_recipe("average", layer="zones_layer")
    def average(
        self,
        zones: Any,
        *,
        layer: str | None = None,
        bands: float | None = None,
        wide: bool = False,
        **keywords: Unpack[ReuseKeywords],
    ) -> Any:
        """Estimate the true mean over each polygon.

        Args:
            layer: The zones' layer, in a file with several.

        Returns:
            The zones' own table, once for each step, with `prediction`, `std`, `lower` and `upper`. With `bands`,
                each has a row for each band, with `band_low`, `band_high`, `band_elevation` and `area_km2`.

        Examples:
            >>> import geopandas, shapely
            >>> zones = geopandas.GeoDataFrame(geometry=[shapely.box(-108, 38, -106, 40)], crs="EPSG:4326")
            >>> list(model.average(zones))
            ['geometry', 'prediction', 'std', 'lower', 'upper']
        """
        return self._by_zone(zones, layer, bands, wide, keywords)

    @spelled_out(REUSE)
    @with_recipe("design", count="add")
    def design(
        self,
        count: int = 5,
        *,
        mask: Any = None,
        bounds: tuple[float, float, float, float] | None = None,
        at: Any = None,
        **keywords: Unpack[ReuseKeywords],
    ) -> Any:
        """Find the sites where new stations would lower the map's mean variance the most, each given the earlier ones.

        Args:
            count: The number of sites.
            mask: Polygons around the area to map, which the sites lie in too. The sea is left out either way.
            bounds: The west, south, east and north edges of that area, in the data's CRS.
            at: Choose only among these points. The result keeps their own columns.

        Returns:
            A GeoDataFrame of the sites by `rank`. `gain` is the share of today's mean variance that each removes and
                `total_gain` their running sum, in per cent. `map_std` is the root of the mean variance that is left.

        Examples:
            >>> list(model.design(3))
            ['longitude', 'latitude', 'rank', 'gain', 'total_gain', 'map_std', 'geometry']
        """
        with collecting():
            sourced = self._sourced.adjusted(keywords)
            return SiteSearch.plan(sourced, count, at, mask, bounds).result(sourced.job)[0]

    @spelled_out()
    def cross_validate(
        self, scheme: str = "loo", *, methods: Sequence[str] = (), folds: int = 5, seed: int = 0
    ) -> CrossValidation:
        """Score the model on held-out stations, beside inverse-distance weighting.

        Returns:
            The tables `scores`, `residuals` and `suspects`.

        Examples:
            >>> list(model.cross_validate().scores.index)
            ['auto', 'idw']
        """
        with collecting():
            others = [methods] if isinstance(methods, str) else methods
            return as_tables(self._sourced.job.validate(scheme, folds, seed, others), self._sourced.inputs)

    def plot(self) -> Any:
        """Draw the map, its uncertainty, the variogram and the validation.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> figure = model.plot()
        """
        from matplotlib import pyplot

        from ..core.report import draw_model

        require_one_variable(self._sourced.job, "A plot")
        (job,) = by_variable(self._sourced.job).values()
        return draw_model(job.fitted, pyplot.figure(), job.preview())

    @with_recipe("fit", path="report")
    def report(self, path: PathLike) -> None:
        """Write a self-contained page with the maps, the variogram and the accuracy in plain words.

        Args:
            path: The HTML file. Further variables take one each, as report_tmax.html.

        Examples:
            >>> model.report("precip.html")
        """
        write_reports(self._sourced.job, path, self._sourced.inputs)

    @with_recipe("fit", path="output")
    def save(self, path: PathLike) -> None:
        """Write the model with its data, but without covariate rasters.

        Args:
            path: The JSON file.

        Examples:
            >>> model.save("precip.json")
        """
        refuse_overwriting([path], self._sourced.inputs)
        save_job(self._sourced.job, path)

    def __repr__(self) -> str:
        return worded(as_text(self._sourced.job.summary(statistics=True)))

    def _repr_html_(self) -> str:
        from ..core.report import notebook_html

        with silenced():
            jobs = by_variable(self._sourced.job).values()
        return "".join(notebook_html(job.fitted, job.preview()) for job in jobs)

    def _result(self, given: Mapping[str, Any], chunks: Any, engine: str = "geocov", **product: Any) -> Any:
        with collecting():
            keywords = dict(given)
            where = TargetOptions(**take(keywords, TargetOptions))
            sourced = self._sourced.adjusted(keywords).fit(engine)
            return sourced.plan(sourced.targets(where), **product).result(chunks)

    def _by_zone(
        self,
        zones: Any,
        layer: str | None,
        bands: float | None,
        wide: bool,
        keywords: Mapping[str, Any],
        ensemble: Ensemble | None = None,
    ) -> pd.DataFrame:
        with collecting():
            sourced = self._sourced.adjusted(keywords)
            return ZoneJob.plan(sourced, zones, layer, bands).result(sourced.job, ensemble, wide)

    def _variable(self, name: str, keywords: Mapping[str, Any], chunks: Any, **product: Any) -> Any:
        result = self._result(keywords, chunks, wanted=(name,), **product)
        return result[name] if isinstance(result, xr.Dataset) and VARIABLES not in result.attrs else result


@with_recipe("fit", path="model")
def load(path: PathLike) -> Model:
    """Open a saved model.

    Args:
        path: A file written by `Model.save`, `geocov fit` or the QGIS plugin.

    Returns:
        The model. One with covariates needs their rasters again, as `covariates`, to make a map.

    Examples:
        >>> model.save("precip.json")
        >>> geocov.load("precip.json").transform == model.transform
        True
    """
    return Model(SourcedJob(open_model(path)))
