"""The spectral response that a user gives in a CSV file: a matrix of weights, or response curves."""

from __future__ import annotations

import csv
import os
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..solver.arrays import Array
from ..solver.errors import InputError
from ..solver.spectra import response_from_curves
from .bands import Surveyed
from .text_files import read_text
from .wavelengths import nanometres_per_unit

_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[0-9]{1,2}[ ',.][0-9]{3}(?=[.,][0-9]+$)|[0-9]{1,2}[ '][0-9]{3}$")


def _cell(text: str) -> float | None:
    """A number; NaN for an empty cell; None for text."""
    text = text.strip().lstrip("'")
    if text.lower() in ("", "na", "n/a", "nan", "-"):
        return np.nan
    grouped = _GROUPED.match(text)
    if grouped:
        text = re.sub(r"\D", "", grouped[0]) + text[grouped.end() :]
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def _split(lines: Sequence[str], name: str) -> list[list[str]]:
    """The separator is the one that most lines with numbers hold. Commas go last: they may be decimal marks."""
    sample = [line for line in lines if re.search(r"\d", line)][-50:]
    for separator in (";", "\t", "|", ","):
        if sum(separator in line for line in sample) > len(sample) / 2:
            if separator == "," and all(re.fullmatch(r"\s*[\d,]+(\s+\d[\d,]*)+\s*", line) for line in sample[-3:]):
                break
            try:
                return [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]
            except csv.Error as error:
                raise InputError(f"{name} is not a table: {error}.") from None
    return [line.split() for line in lines]


def _rising(row: Array) -> bool:
    """Whether a row can be band numbers or wavelengths, and not weights."""
    return len(row) > 2 and bool((np.diff(row) > 0).all()) and bool(row[0] >= 0.15)


def parse_table(text: str, name: str) -> Array:
    """The block of numbers in a table, without titles, labels, comments and empty rows. NaN for empty cells."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("\x1a", "").replace("\0", "")
    lines = ["" if line.lstrip().startswith(("#", ";;", "//")) else line for line in text.splitlines()]
    rows: list[tuple[int, list[float | None], list[str]]] = []
    for number, cells in enumerate(_split(lines, name), 1):
        values = [_cell(cell) for cell in cells]
        numbers, words = sum(value is not None and value == value for value in values), values.count(None)
        if numbers and (rows or (numbers > 1 and numbers > words)):
            rows.append((number, values, cells))
    if not rows:
        raise InputError(f"{name} holds no table of numbers.")
    width = max(len(values) for _, values, _ in rows)
    if width * len(rows) > 2e7:
        raise InputError(f"{name} has rows of very unequal length.")
    table = np.full((len(rows), width), np.nan)
    for row, (_, values, _) in zip(table, rows):
        row[: len(values)] = np.array(values, float)
    # A column without any number holds labels or remarks.
    columns = list(map(int, np.flatnonzero(~np.isnan(table).all(0))))
    for number, values, cells in rows:
        if len(values) <= columns[-1]:
            raise InputError(
                f"{name}, line {number} has {len(values)} cells, but other lines have {columns[-1] + 1}. If commas "
                "are decimal marks in this file, separate its cells with semicolons."
            )
        # Only a weight may be left empty, and only the corner of a table with headings may hold text.
        headings = number == rows[0][0] and np.isnan(table[0, columns[0]]) and _rising(table[0, columns[1:]])
        for place in columns[1:] if headings else columns:
            value = values[place]
            if value is None or np.isinf(value) or (np.isnan(value) and not place and table[-1, 0] > 100):
                raise InputError(f"{name}, line {number}: {cells[place][:40]!r} is not a number.")
    return table[:, columns]


def as_curves(table: Array) -> tuple[Array, Array] | None:
    """Rising wavelengths in nanometres and bands x wavelengths, if the first column can be wavelengths."""
    first = table[:, 0]
    if len(first) < 3 or table.shape[1] < 2 or not np.isfinite(first).all():
        return None
    factors = {nanometres_per_unit(float(end)) for end in (first.min(), first.max())}
    factor = factors.pop() if len(factors) == 1 else None
    counting = np.array_equal(first, np.arange(1, len(first) + 1))
    if factor is None or counting or not ((np.diff(first) >= 0).all() or (np.diff(first) <= 0).all() or factor == 1):
        return None
    order = np.argsort(first, kind="stable")
    return first[order] * factor, np.nan_to_num(table[order, 1:]).clip(0).T


def response_from_table(table: Array, name: str, fine: Surveyed | None, coarse: Surveyed) -> Array:
    """Fine x coarse bands in use. Without a `fine` image, the table may describe any number of fine bands."""

    def rows(count: int) -> list[int] | None:
        return fine.places(count) if fine else list(range(count))

    curved = [table, table.T]
    if np.isnan(table[0, 0]):  # wavelengths head the columns, and band numbers lead the rows
        curved.append(table[:, 1:].T)
    for turned in curved:
        curves, picked = as_curves(turned), rows(turned.shape[1] - 1)
        if curves and picked and (coarse.passbands or not coarse.places(len(turned))):
            if fine and rows(turned.shape[1]) and coarse.places(len(turned)) and curves[0][-1] != turned[:, 0].max():
                raise InputError(
                    f"{name} is ambiguous: it fits as a matrix, and also as curves with micrometres in its first "
                    "column. Give wavelengths in nanometres, or one row for each band of the finer image."
                )
            if not coarse.passbands:
                raise InputError(
                    f"{name} holds response curves, but {coarse.source.name} states no wavelengths. Choose its "
                    "sensor, or give a matrix with one column for each of its bands."
                )
            return response_from_curves(curves[0], curves[1][picked], coarse.passbands)
    for turned in (table, table.T):
        # Band numbers or wavelengths may head the columns, and band numbers may lead the rows.
        numbered = [np.array_equal(line, np.arange(1, len(line) + 1)) for line in (turned[1:, 0], turned[:, 0])]
        for matrix, fits in ((turned, True), (turned[:, 1:], numbered[1]), (turned[1:, 1:], numbered[0])):
            headed = len(matrix) > 1 and _rising(matrix[0]) and matrix[0, 0] >= 1
            matrix = matrix[1:] if headed and rows(len(matrix) - 1) else matrix
            picked, columns = rows(len(matrix)), coarse.places(matrix.shape[1])
            if fits and picked and columns:
                return np.nan_to_num(matrix[np.ix_(picked, columns)])
    count = len(fine.bands) if fine else "some"
    raise InputError(
        f"{name} has {len(table)} rows and {table.shape[1]} columns of numbers. A matrix needs {count} rows (the finer "
        f"image's bands) and {len(coarse.bands)} columns (the coarser one's). Curves need a first column of "
        f"wavelengths and {count} more columns. If commas are decimal marks, separate the cells with semicolons."
    )


def read_response(path: str | os.PathLike[str], fine: Surveyed | None, coarse: Surveyed) -> Array:
    """The response in a CSV file."""
    name = os.path.basename(path)
    return response_from_table(parse_table(read_text(path), name), name, fine, coarse)
