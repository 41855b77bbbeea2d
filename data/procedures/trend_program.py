"""The rule of trend_rule.py as an outside program. It uses only the files in its folder."""

from math import log
from pathlib import Path
from statistics import linear_regression


def words(name: str) -> list[str]:
    return Path(name).read_text(encoding="utf-8").split()


numbers = [float(word) for word in words("sbtOMdata")]
first, last, implementation, current = (int(number) for number in numbers[:4])
cpue_starts = 4 + implementation - first + 1
tac = numbers[cpue_starts - 1]

past = [float(word) for word in words("CPUE_hist.dat")[1:]]
years = past[::2] + list(range(first, current - 1))
cpue = past[1::2] + numbers[cpue_starts : cpue_starts + len(range(first, current - 1))]

settings = words("parameters.dat")
gain = float(dict(zip(settings[::2], settings[1::2], strict=True)).get("gain", 1.5))
slope = linear_regression(years[-7:], [log(value) for value in cpue[-7:]]).slope
Path("tacfile").write_text(
    f"{implementation} {max(0.0, tac * (1 + gain * slope))!r}\n", encoding="utf-8"
)
