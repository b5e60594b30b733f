from html.parser import HTMLParser

import numpy as np
import pytest

from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.support.feedback import silenced


class Page(HTMLParser):
    """What a browser would see: tags, attributes, text and table rows."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.pieces, self.rows = [], [], [], []
        self.feed(html)
        self.text = "\n".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        if data.strip() and self.tags[-1] != "style":
            self.pieces.append(data)
            if self.tags[-1] in ("th", "td"):
                self.rows[-1].append(data)

    def row(self, start):
        return next(row for row in self.rows if row[0].startswith(start))


@pytest.fixture
def parse():
    return Page


@pytest.fixture
def stations():
    """Sixty places in a 10 x 10 square, with a smooth field and a little noise."""
    generator = np.random.default_rng(0)
    x, y = generator.uniform(0, 10, (2, 60))
    return x, y, np.sin(x / 2) + np.cos(y / 3) + 0.1 * generator.normal(size=60)


@pytest.fixture
def fit():
    def fitted(x, y, values, crs=None, options=None, **described):
        options = options or Options(Parametric("exponential", variance=1.0, scale=8.0, nugget=0.01))
        with silenced():
            return fit_observations(Observations(x, y, values.reshape(len(x), -1), crs, **described), options)

    return fitted
