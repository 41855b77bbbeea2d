"""Area weights: the 1 degree squares fished in any year (constant) or in each (variable)."""

import pandas as pd

from cpue import geography
from cpue.columns import STRATUM
from cpue.method import Method
from cpue.records.selection import within_latitudes


def fished_squares(records: pd.DataFrame, method: Method, degrees: int) -> pd.DataFrame:
    """The hooks and size of each square that was fished, by year and month."""
    records = records[within_latitudes(records, method)]
    squares = records[[*STRATUM, "hooks"]].assign(
        north=geography.north_edge(records["latitude"], degrees),
        west=geography.west_edge(records["longitude"], degrees),
    )
    squares = squares.groupby([*STRATUM, "north", "west"], observed=True).sum().reset_index()
    return squares.assign(size=geography.square_size(squares["north"], degrees))


def constant_squares(squares: pd.DataFrame) -> pd.DataFrame:
    """AI_CS of equation 2, by month, area and latitude."""
    ever = squares.drop_duplicates([*STRATUM[1:], "north", "west"])
    return ever.groupby(STRATUM[1:], observed=True)["size"].sum().rename("cs_area").reset_index()


def variable_squares(squares: pd.DataFrame) -> pd.DataFrame:
    """AI_VS of equation 3, by year, month, area and latitude."""
    return squares.groupby(STRATUM, observed=True)["size"].sum().rename("vs_area").reset_index()


def weighted_strata(
    years: pd.Series, constant: pd.DataFrame, variable: pd.DataFrame
) -> pd.DataFrame:
    """Every stratum of these years, with both its weights."""
    strata = years.drop_duplicates().sort_values().to_frame().merge(constant, how="cross")
    return strata.merge(variable, how="left").fillna({"vs_area": 0.0})


def periods(years: pd.Series) -> pd.Series:
    """Which of the first, middle and last third of the years each is in, such as 1969-1986."""
    distinct = years.drop_duplicates().sort_values()
    third = 3 * (distinct.rank(method="first") - 1) // len(distinct)
    names = distinct.groupby(third).transform(lambda part: f"{part.min()}-{part.max()}")
    return years.map(dict(zip(distinct, names, strict=True))).rename("period")


def effort_map(squares: pd.DataFrame) -> pd.DataFrame:
    """Each square's hooks and months fished in each third of the years."""
    grouped = squares.groupby([periods(squares["year"]), "north", "west"])
    return grouped.agg(hooks=("hooks", "sum"), months_fished=("hooks", "size")).reset_index()
