"""Whether this machine gives the fixed test case's shipped values."""

import pandas as pd

from sbt_bayes.report.parts import Section


def fixed_case_section(table: pd.DataFrame) -> Section:
    """The verdict on a comparison of machines."""
    largest = (table.here / table.shipped - 1).abs().max()
    finding = (
        f"{table.agrees.sum()} of {len(table)} values of the simulated test case agree with those "
        f"shipped. The largest relative difference is {largest:.1e}."
    )
    differ = ", ".join(table.procedure[~table.agrees].unique())
    warning = (
        f"This machine differs under {differ}. Compare fixed_case.csv and the library versions "
        "in its record with another machine's before you pool results."
    )
    return Section("Fixed test case", [finding], [warning] if differ else [])
