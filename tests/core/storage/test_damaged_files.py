import copy
import json
import random
from pathlib import Path

import numpy as np
import pytest

from geocov.core.auto.fit import summary_rows
from geocov.core.storage.model_file import load_model, save_model
from geocov.core.support.errors import GeocovError

STORED = Path(__file__).parents[2] / "data"
NONSENSE = [None, "text", -1, 0, 2.5, 1e300, -1e300, 10**400, True, [], {}, [None], [[1]], {"a": 1}, float("nan")]


def paths(node, path=()):
    """Every place in a document, with the first two items standing for each list."""
    children = node.items() if isinstance(node, dict) else enumerate(node[:2]) if isinstance(node, list) else []
    for key, child in children:
        yield (*path, key)
        yield from paths(child, (*path, key))


def damaged(document, path, generator):
    document = parent = copy.deepcopy(document)
    for key in path[:-1]:
        parent = parent[key]
    if generator.random() < 0.15:
        del parent[path[-1]]
    else:
        parent[path[-1]] = generator.choice(NONSENSE)
    return document


def predictions(model):
    return model.posterior.predict(
        model.data.stations.take(np.arange(3)), np.array(model.data.selected or model.data.all_steps)
    ).summarise()


@pytest.mark.parametrize("name", ["model-1-stack", "model-1-matern"])
def test_a_damaged_format_1_file_gives_a_message_or_a_model_that_works(name, tmp_path):
    document, generator = json.loads((STORED / f"{name}.json").read_text()), random.Random(name)
    refused = 0
    for path in generator.choices(list(paths(document)), k=150):
        (tmp_path / "model.json").write_text(json.dumps(damaged(document, path, generator)))
        try:
            model = load_model(tmp_path / "model.json")
            assert summary_rows(model) and np.isfinite(predictions(model)["prediction"]).all(), path
        except GeocovError:
            refused += 1
    assert refused > 80


def test_a_new_file_is_whole_or_refused(scatter, rain, fit, tmp_path):
    points, file, generator = scatter(20), tmp_path / "model.json", random.Random(0)
    model = fit(points, rain(points, 4), "precip", {"radar": rain(points, 4, 0)})
    save_model(model, file)
    text = file.read_text()
    document = json.loads(text)
    file.write_text(json.dumps(document, indent=2, sort_keys=True))
    np.testing.assert_equal(predictions(load_model(file)), predictions(model))
    changes = [damaged(document, path, generator) for path in generator.choices(list(paths(document)), k=150)]
    texts = [json.dumps(one) for one in changes if one != document] + [
        text[:500],
        text.replace('"low": 0.0', '"low": 0.1', 1),
    ]
    for wrong in texts:
        file.write_text(wrong)
        with pytest.raises(GeocovError):
            load_model(file)


@pytest.mark.parametrize(
    "damage",
    [
        lambda document: document.update(selected=[]),
        lambda document: document["data"].update(attributes=None),
        lambda document: document["components"][0].update(log_likelihood="high"),
        lambda document: document["frame"].update(kind="projected"),
        lambda document: document["frame"].update(centre=[20.0, -40.0]),
    ],
)
def test_fields_that_do_not_go_together_are_damage(damage, tmp_path):
    document = json.loads((STORED / "model-1-matern.json").read_text())
    damage(document)
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(GeocovError, match="is damaged"):
        load_model(tmp_path / "model.json")
