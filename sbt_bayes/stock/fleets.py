"""The fisheries, in the order of CCSBT's codes 1-6, and the CPUE fleet (code 7)."""

import numpy as np

FISHERIES = ("LL1", "LL2", "LL3", "LL4", "Indonesia", "Australia")
FLEETS = (*FISHERIES, "CPUE")

# 0 is the start of the year and 1 its middle: the sources' seasons 1 and 2.
SEASON = np.array([1, 1, 0, 0, 0, 0, 1])
