"""A cycle, such as the year or the day, and the place of each row in it.

`Cycle` is the one representation: periodic fits, scores by phase and the preprocessing step of the
same name all use it. `Phases` holds the rows of one record, placed in a `Cycle`.
"""

from jaxlim.data.cycle.cycle import NAMED_PERIODS, Cycle
from jaxlim.data.cycle.phases import Phases

__all__ = ["NAMED_PERIODS", "Cycle", "Phases"]
