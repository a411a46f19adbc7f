"""Running means are found in each column and in short runs, and seldom where there is none."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from jaxlim.statistics.notches import lack_notch, running_mean_widths, smoothness


def red(rows, columns, memory=0.8):
    noise = np.random.default_rng(0).normal(size=(rows + 100, columns))
    return lfilter([1], [1, -memory], noise, axis=0)[100:]


def test_each_column_shows_its_own_width():
    widths = [1, 3, 4, 1, 5, 6, 7, 10, 12, 13, 30, 31, 2]
    x = pd.DataFrame(red(4000, len(widths)))
    smooth = np.column_stack([x[k].rolling(width).mean() for k, width in enumerate(widths)])
    assert running_mean_widths(smooth.round(3)).tolist() == widths
    assert lack_notch(smooth[:, :4], 3).tolist() == [True, False, True, True]


@pytest.mark.parametrize(("days", "width"), [(150, 10), (90, 5), (60, 3), (120, 1)])
def test_short_runs_count_together(days, width):
    x = pd.DataFrame(red(30 * 365, 3)).rolling(width).mean().to_numpy()
    winters = np.where(np.arange(len(x))[:, None] % 365 < days, x, np.nan)
    assert running_mean_widths(winters).tolist() == [width] * 3


@pytest.mark.parametrize("rows", [240, 480, 1200])
def test_cycles_and_anomalies_leave_no_notch(rows):
    x = red(rows, 300)
    cycle = np.random.default_rng(1).normal(size=(12, 300))
    anomalies = x - np.tile(x.reshape(-1, 12, 300).mean(axis=0), (rows // 12, 1))
    smooth = lfilter([1], [1, -0.9], x, axis=0)
    fine = lfilter([1], [1, -0.998], red(10 * rows, 30, 0.997), axis=0)  # a long memory
    assert running_mean_widths(fine.reshape(rows, 10, -1).mean(axis=1)).max() == 1
    for form in x, anomalies, x + 30 * np.tile(cycle, (rows // 12, 1)), smooth:
        assert running_mean_widths(form).max() == 1


def test_means_are_smoother_than_snapshots():
    path = red(2000 * 20, 2, np.exp(-0.01))
    found, error = smoothness(path[::20])
    assert abs(found) < 3 * error
    assert smoothness(path.reshape(-1, 20, 2).mean(axis=1))[0] == pytest.approx(0.19, abs=3 * error)
