import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

from scguide.hda import KeypointClassifier, OpenSetClassifier, open_set_scores


def blobs(n_classes, per_class, width, seed, spread=0.5):
    labels = np.arange(n_classes * per_class) % n_classes
    centres = np.random.default_rng(width).normal(size=(10, width))
    return centres[labels] + spread * np.random.default_rng(seed).normal(size=(len(labels), width)), labels


def task(n_target_classes=4, shots=1, spread=0.5, seed=1):
    (x, labels), (y, truth) = blobs(4, 25, 12, 0), blobs(n_target_classes, 20, 30, seed, spread)
    given = np.where((np.arange(len(y)) < shots * n_target_classes) & (truth < 4), truth, -1)
    return [x, labels, y, given], np.where(truth < 4, truth, -1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"epsilon": 0},
        {"method": "kpg-rl-gw"},
        {"transport": "partial", "epsilon": 0},
        {"transport": "unbalanced"},
        {"refine": True},
    ],
)
@pytest.mark.parametrize("shots", [1, 3])
def test_classifies_new_target_samples(options, shots):
    model = KeypointClassifier(**options).fit(*task(shots=shots)[0])
    assert model.score(*blobs(4, 50, 30, 2)) > 0.95


def test_beats_the_labelled_samples_alone_on_noisy_data():
    test, gains = blobs(4, 200, 30, 100, 1.8), []
    for seed in range(8):
        data = task(spread=1.8, seed=seed)[0]
        alone = LogisticRegression().fit(data[2][:4], data[3][:4]).score(*test)
        gains.append(KeypointClassifier(refine=True).fit(*data).score(*test) - alone)
    assert np.mean(gains) > 0.05


@pytest.mark.parametrize("blank", [-1, "-1", None, np.nan])
def test_string_labels_cloning_and_pickling(blank):
    (x, labels, y, given), truth = task()
    names = np.array(["a", "b", "c", "d", blank], object)
    model = clone(KeypointClassifier(classifier=LogisticRegression())).fit(x, names[labels], y, list(names[given]))
    model = pickle.loads(pickle.dumps(model))
    assert model.predict(y).tolist() == names[truth].tolist()
    assert model.predict_proba(y).shape == (80, 4)


@pytest.mark.parametrize("options", [{"unknown_share": 0.52}, {"unknown_share": 0.52, "refine": True}, {}])
def test_open_set(options):
    data, truth = task(8)
    model = OpenSetClassifier(**options).fit(*data)
    assert model.unknown_share_ == pytest.approx(80 / 156, abs=0.2)
    assert open_set_scores(truth, model.predict(data[2])).harmonic > 0.75


def test_open_set_with_string_labels():
    (x, labels, y, given), truth = task(6)
    names = np.array(["a", "b", "c", "d", -1], object)
    predicted = OpenSetClassifier(0.34, refine=True).fit(x, names[labels], y, names[given]).predict(y)
    assert set(predicted) == {"a", "b", "c", "d", -1}
    assert open_set_scores(names[truth], predicted).harmonic > 0.85


def test_scores():
    assert open_set_scores([0, 0, 0, 1, -1, -1], [0, 0, 1, 1, -1, 0]) == pytest.approx((5 / 6, 0.5, 0.625))


@pytest.mark.parametrize("estimator", [KeypointClassifier, OpenSetClassifier])
@pytest.mark.parametrize(
    ("part", "row", "value", "message"),
    [
        (3, 2, -1, r"No target sample is labelled \[2\]"),
        (3, 9, 7, r"lacks: \[7\]"),
        (0, 0, np.nan, "`x_source` has NaN"),
        (1, 0, -1, "without a label"),
    ],
)
def test_bad_input(estimator, part, row, value, message):
    data = task()[0]
    data[part][row] = value
    with pytest.raises(ValueError, match=message):
        estimator().fit(*data)


def test_bad_use():
    data = task()[0]
    with pytest.raises(ValueError, match="`unknown_share`"):
        OpenSetClassifier(1.2).fit(*data)
    with pytest.raises(NotFittedError):
        KeypointClassifier().predict(data[2])
    with pytest.raises(ValueError, match="target's space"):
        KeypointClassifier().fit(*data).predict(data[0])
