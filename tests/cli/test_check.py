"""`jaxlim check` tells a device that agrees with the CPU from one that does not."""

import json

import numpy as np

from jaxlim.cli import check, main


def test_a_wrong_result_fails_the_check_and_the_rest_are_still_timed(monkeypatch, capsys):
    paths = check.tasks()["simulate 3 variables"]
    tasks = {"wrong": lambda members, devices: np.full((members, 2), members), "right": paths}
    monkeypatch.setattr(check, "tasks", lambda: tasks)
    assert main(["check", "--members", "20", "--json"]) == 1
    found = json.loads(capsys.readouterr().out)
    wrong, right = found["tasks"]
    assert (wrong["agrees"], wrong["difference"]) == (False, 20 / check.COMPARED - 1)
    assert right["agrees"]
    assert min(right["first"], right["second"]) > 0
    assert main(["check", "--members", "0"]) == 2
