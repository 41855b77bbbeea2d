"""A design matrix that stores each distinct row of its terms once.

A million sets lie in a few thousand cells and come from a few hundred vessels. So the matrix is
held as blocks of columns, each with its distinct rows and the row that each record takes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from cpue.arrays import Bools, Floats, Ints
from cpue.columns import are_of_the_cell
from cpue.log import DataError

MOST_COEFFICIENTS = 4000
MOST_ENTRIES = 80_000_000
RANK_TOLERANCE = 1e-10


class Term(ABC):
    """One term of a formula, with the levels or knots of the data that it was made from."""

    name: str
    columns: tuple[str, ...]
    """The columns of the data that it reads."""
    coefficient_names: list[str]
    order: int
    """0 for the intercept, 1 for a main effect, and more for an interaction."""
    penalties: Sequence[Floats] = ()
    """The diagonal of each penalty on its coefficients. Each has its own smoothing parameter."""

    @abstractmethod
    def rows(self, data: pd.DataFrame) -> tuple[Floats, Bools]:
        """The term's columns of the design, and which rows have only levels that the fit saw."""


@dataclass(frozen=True)
class Block:
    """Some ``columns`` of a design: their distinct ``rows``, and the one that each record takes."""

    rows: Floats
    row_of_record: Ints
    columns: Ints

    def summed_by(self, group: Ints, groups: int, weights: Floats) -> Floats:
        """The weighted sum of the records' rows in each group."""
        count = len(self.rows)
        if groups * count <= 8 * len(group):
            pairs = np.bincount(group * count + self.row_of_record, weights, groups * count)
            return np.asarray(pairs.reshape(groups, count) @ self.rows)
        sparse_pairs = csr_array((weights, (group, self.row_of_record)), shape=(groups, count))
        return np.asarray(sparse_pairs @ self.rows)

    def cross_product(self, other: "Block", weights: Floats) -> Floats:
        """A'WB, where A is this block's part of the design and B is the other's."""
        if other is self:
            totals = np.bincount(self.row_of_record, weights, len(self.rows))
            weighted = self.rows * np.sqrt(totals)[:, None]
            return np.asarray(weighted.T @ weighted)
        if len(self.rows) * len(other.columns) > len(other.rows) * len(self.columns):
            return other.cross_product(self, weights).T
        return self.rows.T @ other.summed_by(self.row_of_record, len(self.rows), weights)


@dataclass(frozen=True)
class Design:
    """The design matrix X. Its first block holds all the terms of time and place."""

    blocks: list[Block]

    @property
    def width(self) -> int:
        """The number of columns."""
        return sum(len(block.columns) for block in self.blocks)

    def select(self, kept: Bools) -> Self:
        """The design of some of the columns."""
        if kept.all():
            return self
        renumbered = np.cumsum(kept) - 1
        blocks: list[Block] = []
        for block in self.blocks:
            if (here := kept[block.columns]).any() or not blocks:
                columns = renumbered[block.columns[here]]
                blocks.append(Block(block.rows[:, here], block.row_of_record, columns))
        return type(self)(blocks)

    def times(self, coefficients: Floats) -> Floats:
        """X times a vector or a matrix."""
        parts = ((x.rows @ coefficients[x.columns])[x.row_of_record] for x in self.blocks)
        return np.asarray(sum(parts))

    def transpose_times(self, values: Floats) -> Floats:
        """X' times a vector or a matrix, which has a row for each record."""
        product = np.zeros((self.width, *values.shape[1:]))
        for block in self.blocks:
            count, records = len(block.rows), len(values)
            if values.ndim == 1:
                totals = np.bincount(block.row_of_record, values, count)
            else:
                places = block.row_of_record, np.arange(records)
                totals = csr_array((np.ones(records), places), shape=(count, records)) @ values
            product[block.columns] = block.rows.T @ totals
        return product

    def gram(self, weights: Floats, other: "Design | None" = None) -> Floats:
        """X'WX, or X'WZ where Z is another design of the same records."""
        product = np.zeros((self.width, (other or self).width))
        for number, left in enumerate(self.blocks):
            for right in other.blocks if other else self.blocks[number:]:
                part = left.cross_product(right, weights)
                product[np.ix_(left.columns, right.columns)] = part
                if not other:
                    product[np.ix_(right.columns, left.columns)] = part.T
        return product

    def largest_values(self) -> Floats:
        """The largest absolute value in each column."""
        largest = np.zeros(self.width)
        for block in self.blocks:
            largest[block.columns] = np.abs(block.rows).max(axis=0)
        return largest


def build_design(terms: Sequence[Term], data: pd.DataFrame) -> tuple[Design, dict[str, Bools]]:
    """The design of these records, and the records that a term has no value for, by its name."""
    places = term_places(terms)
    check_size(1, sum(len(term.coefficient_names) for term in terms))
    sharing: dict[frozenset[str], list[Term]] = {frozenset(): []}
    for term in terms:
        key = frozenset(() if are_of_the_cell(term.columns) else term.columns)
        sharing.setdefault(key, []).append(term)
    blocks, unknown = [], {}
    for members in sharing.values():
        names = list(dict.fromkeys(name for term in members for name in term.columns))
        distinct, row_of_record = distinct_rows(data, names)
        columns = np.array([x for term in members for x in places[term.name]], dtype=np.int64)
        check_size(len(distinct), len(columns))
        parts = [np.zeros((len(distinct), 0))]
        for term in members:
            values, repeats = distinct, np.arange(len(distinct))
            if len(term.columns) < len(names):
                values, repeats = distinct_rows(distinct, term.columns)
            rows, known = term.rows(values)
            parts.append(rows[repeats])
            if not known.all():
                unknown[term.name] = ~known[repeats][row_of_record]
        blocks.append(Block(np.hstack(parts), row_of_record, columns))
    return Design(blocks), unknown


def term_places(terms: Sequence[Term]) -> dict[str, Ints]:
    """The columns of the design that belong to each term."""
    edges = np.cumsum([0, *(len(term.coefficient_names) for term in terms)])
    return {term.name: np.arange(*edges[n : n + 2]) for n, term in enumerate(terms)}


def distinct_rows(data: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, Ints]:
    """The distinct combinations of these columns, and the one that each record has."""
    codes, count = np.zeros(len(data), dtype=np.int64), 1
    for name in names:
        levels, values = pd.factorize(data[name], use_na_sentinel=False)
        codes, count = codes * len(values) + levels, count * len(values)
        if count > 4 * len(data):
            codes, combinations = pd.factorize(codes)
            count = len(combinations)
    # The possible combinations are now few enough to list, which is quicker than hashing.
    example = np.full(count, -1)
    example[codes] = np.arange(len(data))
    occurs = example >= 0
    return data[list(names)].iloc[example[occurs]], (np.cumsum(occurs) - 1)[codes]


def check_size(rows: int, coefficients: int) -> None:
    """Refuse a design that would not fit in memory."""
    if coefficients > MOST_COEFFICIENTS:
        raise DataError(
            f"the formula needs over {MOST_COEFFICIENTS:,} coefficients. Look for a number of many "
            "values inside C(), or use fewer knots or interactions."
        )
    if rows * coefficients > MOST_ENTRIES:
        raise DataError(
            f"{rows:,} distinct records by {coefficients:,} coefficients is past the limit of "
            f'{MOST_ENTRIES:,} for a formula. Use level = "cells", or fewer terms.'
        )


def independent_columns(gram: Floats) -> Bools:
    """Which columns add something to those before them, as R's ``lm`` chooses them.

    This is a Cholesky factorisation of X'X that passes over each column with no pivot left.
    """
    kept, factor = np.zeros(len(gram), dtype=bool), np.zeros_like(gram)
    for column in np.flatnonzero(np.diag(gram)):
        left = gram[column:, column] - factor[column:, :column] @ factor[column, :column]
        if left[0] > RANK_TOLERANCE * gram[column, column]:
            factor[column:, column], kept[column] = left / np.sqrt(left[0]), True
    return kept
