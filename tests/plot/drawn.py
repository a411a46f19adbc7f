"""The record that is plotted, and what a figure shows."""

import numpy as np
from support import sample

A, Q = np.array([[-0.2, 0.3], [-0.4, -0.1]]), np.array([[1.0, 0.2], [0.2, 0.5]])
X = sample(A, Q, tau=1.5, dt=1.0, count=600) + np.array([[20.0, 0.0]])
LEADS = [6, 1, 3]


def curve(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return np.asarray(line.get_data(), float)


def labels(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def ticks(ax):
    return [text.get_text() for text in ax.get_xticklabels()]


def image(ax):
    return ax.collections[0].get_array().filled(np.nan)


def bar_label(ax):
    return ax.collections[0].colorbar.ax.get_ylabel()
