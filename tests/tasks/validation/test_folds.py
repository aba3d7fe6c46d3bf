"""A class of stations is not left out whole, or else the validation says so."""

from dataclasses import replace

import numpy as np
import pandas as pd
import torch

import pmtorch
from pmtorch import parts
from pmtorch.tasks.validation.folds import station_classes, station_folds
from tests import small


def test_labels_and_yes_or_no_make_classes_and_other_numbers_none():
    stations = pd.DataFrame(
        {"type": ["a", "b", "a", None], "coast": [0, 1, 1, 1], "altitude": [1, 2, 3, 4], "id": "x"}
    )
    classes = station_classes(stations, ["type", "coast", "altitude", "relief"])
    assert {name: list(members) for name, members in classes.items()} == {
        "type=a": [0, 2],
        "type=b": [1],
        "coast=0": [0],
        "coast=1": [1, 2, 3],
    }


def test_random_folds_part_the_stations_of_a_class():
    def times_together(classes):
        together = 0
        for seed in range(50):
            torch.manual_seed(seed)
            folds = station_folds(np.zeros((8, 2)), 2, False, classes)
            assert sorted(np.concatenate(folds)) == list(range(8))
            together += any({0, 1} <= set(fold) for fold in folds)
        return together

    assert times_together({}) > 10  # 3 times in 7, by chance
    assert times_together({"pair": np.array([0, 1]), "alone": np.array([5])}) == 0


def test_a_class_of_one_station_is_named_only_if_the_model_uses_it():
    network = small.network(8, 20)
    kinds = ["traffic"] + ["background"] * (len(network.stations) - 1)
    network = replace(network, stations=network.stations.assign(type=kinds))

    def notes(formula):
        terms = parts.Covariates(formula, prior=("normal", 0, 0.3))
        model = pmtorch.Model(terms, parts.StationEffect(), parts.Field(ar=1))
        return " ".join(pmtorch.fit(network, model, small.QUICK).validate(folds=4).notes)

    assert "One fold held every station with type=traffic." in notes("traffic")
    assert "One fold" not in notes("altitude")
