"""What each algorithm asks for. Its help is in help/, and its work is the function of its name in running/tasks.py."""

from __future__ import annotations

from qgis.core import (
    QgsProcessingOutputNumber,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
)

from . import parameters as shared
from .base import Algorithm
from .choices import SCHEMES, Choice
from .parameters import Parameter, advanced, explained, raster_output, whole_number

SCORES = {
    "RMSE": "Typical error (RMSE)",
    "MAE": "Mean absolute error",
    "BIAS": "Bias (predicted less measured)",
    "CRPS": "Error of the whole distribution (CRPS)",
    "COVERAGE": "Share of values inside the 95 % interval",
    "INTERVAL_SCORE": "Interval score",
    "COUNT": "Values scored",
    "IDW_RMSE": "RMSE of inverse-distance weighting",
}


class Interpolate(Algorithm):
    key, title = "interpolate", "Interpolate points (kriging)"
    keywords = ("map", "surface", "exceedance", "probability")

    def definitions(self) -> list[Parameter]:
        kind = QgsProcessingParameterNumber.Type.Double
        threshold = QgsProcessingParameterNumber("THRESHOLD", "Threshold to exceed", kind, optional=True)
        return [
            *shared.stations(),
            *shared.grid(),
            *shared.station_details(),
            explained(threshold, "Also map the probability that a measurement exceeds this value."),
            *shared.model(),
            raster_output("OUTPUT", "Prediction", "A GeoTIFF with one band for each time step."),
            shared.uncertainty(),
            raster_output("EXCEEDANCE", "Probability of exceeding the threshold", "Made only if a threshold is set."),
            *shared.documents(),
        ]


class Fill(Algorithm):
    key, title = "fill", "Fill gaps in a raster"
    keywords = ("nodata", "holes", "clouds", "voids")

    def definitions(self) -> list[Parameter]:
        return [
            explained(QgsProcessingParameterRasterLayer("INPUT", "Raster with gaps"), "Its no-data cells are filled."),
            whole_number("BAND", "Band", None, 1, "Fill only this band. By default the bands are time steps."),
            shared.mask(),
            shared.covariates(),
            *shared.model(),
            raster_output("OUTPUT", "Filled raster", "A GeoTIFF on the same grid, with the known cells unchanged."),
            shared.uncertainty(),
            *shared.documents(),
        ]


class Validate(Algorithm):
    key, title = "validate", "Cross-validate points"
    keywords = ("accuracy", "residuals", "outliers", "rmse")

    def definitions(self) -> list[Parameter]:
        return [
            *shared.stations(),
            *shared.station_details(choose_steps=False),
            explained(
                Choice("SCHEME", "Scheme", SCHEMES, "loo"),
                "loo hides one point at a time, kfold random groups, and blocks whole areas.",
            ),
            *advanced(
                whole_number("FOLDS", "Folds", 5, 2, "The number of groups for kfold and blocks."),
                whole_number("SEED", "Seed", 0, 0, "The same seed gives the same groups."),
            ),
            *shared.model(),
            QgsProcessingParameterFeatureSink("OUTPUT", "Residuals", shared.POINTS),
            *shared.documents(),
        ]

    def initAlgorithm(self, configuration: dict | None = None) -> None:
        super().initAlgorithm(configuration)
        for name, label in SCORES.items():
            self.addOutput(QgsProcessingOutputNumber(name, label))


class Average(Algorithm):
    key, title = "average", "Average over zones (block kriging)"
    keywords = ("catchment", "areal", "mean", "zonal", "polygons")

    def definitions(self) -> list[Parameter]:
        zones = QgsProcessingParameterFeatureSource("ZONES", "Zones", [shared.POLYGONS])
        return [
            *shared.stations(),
            explained(zones, "Catchments, districts or any other polygons, in any CRS."),
            *shared.station_details(),
            *shared.model(),
            QgsProcessingParameterFeatureSink("OUTPUT", "Zone averages", shared.POLYGONS),
            *shared.documents(),
        ]


class Simulate(Algorithm):
    key, title = "simulate", "Simulate plausible maps"
    keywords = ("conditional simulation", "ensemble", "realisations", "monte carlo")

    def definitions(self) -> list[Parameter]:
        noise = "Each cell is a possible new measurement. Turn off for the underlying surface alone."
        return [
            *shared.stations(),
            whole_number("COUNT", "Realisations", 10, 1, "How many maps to draw."),
            whole_number("SEED", "Seed", 0, 0, "The same seed gives the same maps."),
            *shared.grid(),
            *shared.station_details(),
            *advanced(shared.switch("NOISE", "Include measurement noise", True, noise)),
            *shared.model(),
            raster_output("OUTPUT", "Simulations", "A GeoTIFF with one band for each time step and realisation."),
            *shared.documents(),
        ]
