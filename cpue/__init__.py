"""From longline logbooks to an index of abundance, by section 6 of CCSBT's MP specifications.

DataFrames go in and come out. Nothing here reads or writes a file.
"""

from cpue.log import DataError
from cpue.method import Method
from cpue.run import Standardisation, standardise
from cpue.simulate import simulate_logbooks

__all__ = ["DataError", "Method", "Standardisation", "simulate_logbooks", "standardise"]
