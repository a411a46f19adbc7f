"""The times of a series. Each row stands for an interval, and its stamp only points to that.

`TimeAxis` is the one representation. An axis is made in this order: `index` reads the labels,
`bounds` applies CF's time bounds, `joining` merges rows that stand for one interval, `regular`
finds the step, and `metadata` adds the `Interval` of a row. `placing` then puts other data on the
axis, and `averaging` says of how long a time each row is a mean.
"""

from jaxlim.data.time.axis import TimeAxis

__all__ = ["TimeAxis"]
