"""Recognizing the totals, averages and footnotes that people add under a table."""

import re
from collections import Counter
from itertools import compress, zip_longest

import numpy as np

from gprnet.support.text import fold_name, parse_number, without_accents

Rows = list[tuple[int, list[str]]]

_TOTAL = (
    "(sub|grand|sous)? ?(totals?|totale|totaux|totaal|totalt)|mean|average|avg|sum"
    "|(zwischen|gesamt)?summe|gesamt|insgesamt|mittelwert|durchschnitt|moyenne|promedio|gemiddelde"
    "|gemiddeld|medelvarde|gjennomsnitt|gennemsnit|keskiarvo|yhteensa|srednia|razem|prumer|celkem"
    "|\u03c3|∑|toplam|ortalama|итого|всего|среднее|сумма|合计|合計|总计|總計|平均值?|합계|평균"
)
# These words can also name a hole or a line, so they count only once, at the table's end.
_STATISTIC = (
    "min(imum)?|max(imum)?|median[ae]?|count|range|variance|sd|stdev|std|(st|std|standard) ?dev"
    "|standard deviation|standardabweichung|ecart type|anzahl|mittel|somme|somma|soma|suma|summa"
    "|som|media|medel|snitt"
)
# Words that go with a statistic, as in "Mean peat depth (m)" or "Overall average".
_CONTEXT = r"( (\w+ )?(depths?|thickness|values?|length|holes|probes|general|geral|all))?"
_ANYWHERE = re.compile(rf"(\w+ )?({_TOTAL}){_CONTEXT}")
_AT_END = re.compile(rf"{_ANYWHERE.pattern}|({_STATISTIC}){_CONTEXT}|({_TOTAL})( \w+)+")


def without_summaries(rows: Rows, name_position: int) -> Rows:
    """Return a table's (line number, cells) without rows of statistics and closing notes.

    A row's label is its first filled cell, or the one at `name_position`.
    """

    labels = [{next(filter(None, row)), *row[name_position:][:1]} for _, row in rows]
    counts = Counter(label for row_labels in labels for label in row_labels)
    end = len(rows)
    while end and (
        _is_note(rows[end - 1][1])
        or _is_computed([cells for _, cells in rows[:end]], name_position)
        or any(_fits(_ANYWHERE, label) for label in labels[end - 1])
        or any(_fits(_AT_END, label) and counts[label] == 1 for label in labels[end - 1])
    ):
        end -= 1
    totals = {label for label in counts if _fits(_ANYWHERE, label)}
    # If every row has such a label, it is the name of a line or a hole.
    return [
        row for row, names in zip(rows[:end], labels, strict=False) if not names & totals
    ] or rows


def _fits(pattern: re.Pattern[str], label: str) -> bool:
    """Return whether a label fits a pattern, apart from its accents, brackets and punctuation."""
    if label[-1:].isdigit():
        return False
    text = fold_name(re.sub(r"\(.*\)|[^\w∑]", " ", without_accents(label)))
    return bool(pattern.fullmatch(text))


def _is_computed(rows: list[list[str]], name_position: int) -> bool:
    """Return whether the last row sums or averages the others, and alone lacks a numbered name."""
    *others, last = ("".join(row[name_position:][:1]) for row in rows)
    if len(others) < 2 or re.search(r"\d", last) or not all(re.search(r"\d", n) for n in others):
        return False
    numbers = [[*map(parse_number, row)] for row in rows]
    *above, closing = np.array([*zip_longest(*numbers)], float).T
    filled = np.isfinite(closing)
    totals, counts = np.nansum(above, axis=0)[filled], np.isfinite(above).sum(0)[filled].clip(1)
    # The closing row may be rounded to the decimals that it shows.
    decimals = (len(re.sub(r"^[^.,]*.?", "", cell)) for cell in compress(rows[-1], filled))
    slack = 0.501 * 0.1 ** np.array([*decimals])
    gaps = (np.abs(closing[filled] - values) for values in (totals, totals / counts))
    return bool(filled.any()) and any((gap <= slack).all() for gap in gaps)


def _is_note(cells: list[str]) -> bool:
    """Return whether a row holds only one cell, which is text."""
    first, *others = filter(None, cells)
    return not others and parse_number(first, allow_unit=True) is None
