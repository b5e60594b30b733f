"""Columns between spaces, whose cells may be empty or hold spaces themselves."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...data.names import is_angular
from ...support.feedback import counted, note
from ...tables.cells import CodedCells
from ...tables.parsing import readings
from .lines import Body, Cutter, split_line

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")


def spaced_cells(
    names: list[str], above: list[str], body: str, source: str, cutter: Cutter
) -> tuple[list[str], Body | int]:
    """The names, and the cells or the number of a line that does not fit. `above` starts at the line of names."""
    body = _without_remarks(body)
    cells = cutter.delimited(body, " ", len(names), source)
    if isinstance(cells, int):
        failure = cells
    else:
        if body.startswith('"') and len(cells) == len(names) + 1:
            names = ["", *names]  # R writes no name above its row names.
        counts = ~np.column_stack([column.equals("") for column in cells])
        uneven = counts.any(axis=1) & (counts[:, len(names) :].any(axis=1) | ~counts[:, len(names) - 1])
        if not uneven.any():
            return names, Body.of(cells)
        failure = int(np.argmax(uneven)) + 1
    numbered = {number: line.expandtabs() for number, line in enumerate(body.split("\n")) if line.strip()}
    lines, index = list(numbered.values()), np.array(list(numbered), dtype=int) + 1
    header = above[0].replace("#", " ").expandtabs() if above else ""
    if not lines:
        return names, failure
    starts = _under_names(header, above[1:], lines) if header else None
    own = [header[left:right].strip() for left, right in pairwise([*starts, 1 << 30])] if starts else []
    # Names of several words are believed only where the rows do not line up with one word each.
    is_ruled = any("---" in line for line in above[1:])
    if starts and sum(map(bool, own)) != len(names) and not is_ruled and (alone := _lined_up(len(names), lines)):
        starts, own = alone, names
    elif not starts:
        starts = _lined_up(len(names) if header else None, lines)
        own = names if header else [""] * len(starts or ())
    if starts:
        edges = pairwise([0, *starts[1:], max(map(len, lines))])
        return own, Body(cutter.fixed(lines, [(left, max(right - left, 0)) for left, right in edges]), index)
    rows = [_with_words_joined(line, len(names)) for line in lines]
    is_even = all(len(row) == len(names) for row in rows)
    return names, Body([CodedCells.of(column) for column in zip(*rows, strict=True)], index) if is_even else failure


def _without_remarks(body: str) -> str:
    """Lines below the table have few numbers, or are prose where the rows start with a number."""
    top = [line for line in body[:20_000].split("\n")[:20] if line.strip()]
    usual = np.median([_count_numbers(line) for line in top]) if top else 0
    numbered = all(line.lstrip()[0].isdecimal() for line in top[:3])
    end = len(body)
    skipped: list[str] = []
    while (start := body.rfind("\n", 0, end)) > 0 and len(skipped) < 40:
        line = body[start + 1 : end].strip()
        is_prose = numbered and not line[:1].isdecimal() and len(line.split()) > 2 * _count_numbers(line)
        if line and not is_prose and not (2 * _count_numbers(line) < usual and re.search(r"[^\W\d_]{3}", line)):
            break
        end, skipped = start, skipped + [line] * bool(line)
    if skipped:
        note(f"Skipped {counted(len(skipped), 'row')} of remarks below the table, from '{skipped[-1][:40]}' on.")
    return body[:end]


def _count_numbers(line: str) -> int:
    return len(re.findall(r"(?<!\S)[-+.]*\d", line))


def _spans(lines: Sequence[str]) -> list[list[int]]:
    """The runs of positions at which some line has a letter."""
    used = np.zeros(max(map(len, lines)) + 1, dtype=bool)
    for start in range(0, len(lines), block := max(2_000_000 // len(used), 1)):
        letters = np.array(lines[start : start + block], dtype=f"U{len(used)}").view(np.uint32)
        used |= (letters.reshape(-1, len(used)) > ord(" ")).any(axis=0)
    return np.flatnonzero(np.diff(used, prepend=False)).reshape(-1, 2).tolist()


def _under_names(header: str, rules: list[str], lines: list[str]) -> list[int] | None:
    """Where the columns start, if each stands under its name."""
    spans = _spans([header, *(rule.expandtabs() for rule in rules if "---" in rule), *lines])
    starts = [left for left, right in spans if header[left:right].strip()[:1] not in "(["]
    # Remarks to the right of the last name are a column without one.
    beyond = [left for left, _ in spans if left > len(header.rstrip())]
    if (
        beyond
        and starts
        and not re.search(r"[^\W\d_]{2}", "".join(f"{line[starts[-1] : beyond[0]]} " for line in lines))
    ):
        starts.append(beyond[0])
    # An angle may have its degrees and minutes under one name.
    edges = [(a, b) for a, b in pairwise([0, *starts[1:], 1 << 30]) if not _names_one_angle(header[a:b])]
    columns = _sampled(lines, edges)
    return [0, *starts[1:]] if len(starts) > 1 and not _joins_numbers(columns) else None


def _names_one_angle(name: str) -> bool:
    return len(name.split()) == 1 and is_angular(name)


def _sampled(lines: list[str], spans: Sequence[Sequence[int]]) -> list[list[str]]:
    sample = lines[:: max(len(lines) // 500, 1)]
    return [[line[left:right].strip() for line in sample] for left, right in spans]


def _joins_numbers(columns: list[list[str]]) -> bool:
    """Whether a column of numbers has run into the next: several in one cell, or a word after most of them."""
    for column in columns:
        cells = [cell.split() for cell in column if cell]
        longer = [cell for cell in cells if len(cell) > 1]
        runs_on = 2 * len(longer) > len(cells) or any(readings(cell[1]) for cell in longer)
        if runs_on and all(readings(cell[0]) for cell in cells):
            return True
    return False


def _lined_up(count: int | None, lines: list[str]) -> list[int] | None:
    """The columns of the rows alone. A gap that happens to run through a column of names is closed."""
    spans = _spans(lines)
    cells = _sampled(lines, spans)
    if _joins_numbers(cells):
        return None
    wordy = [any(cell and not readings(cell) for cell in column) for column in cells]
    gaps = sorted(
        (spans[index][0] - spans[index - 1][1], -cells[index].count(""), index)
        for index in range(1, len(spans))
        if wordy[index] and wordy[index - 1] and spans[index][0] - spans[index - 1][1] <= 2
    )
    excess = 0 if count is None else len(spans) - count
    if not 0 <= excess <= len(gaps) or len(spans) < 2:
        return None
    closed = {index for *_, index in gaps[:excess]}
    return [left for index, (left, _) in enumerate(spans) if index not in closed]


def _with_words_joined(line: str, count: int) -> list[str]:
    """A row with too many cells has a name of several words, a date and its time, or a remark at its end."""
    cells = split_line(line, " ")
    joined = cells[:1]
    for position, cell in enumerate(cells[1:], 1):
        excess = len(joined) + len(cells) - position > count
        is_word = not readings(cell)
        goes_on = f"{cells[position - 1]} {cell}" in line and (not readings(joined[-1]) or _CLOCK.fullmatch(cell))
        if excess and is_word and goes_on:
            joined[-1] += f" {cell}"
        elif not (is_word and len(joined) == count):
            joined.append(cell)
    return joined
