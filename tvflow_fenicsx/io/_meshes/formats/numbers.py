"""Read numbers in their order, from text or from binary, and never past the end."""

import mmap
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

# The type and the width of each column of a table.
type Columns = Sequence[tuple[str, int]]


def declared(path: Path, pattern: bytes) -> list[bytes]:
    """What a pattern finds in a file, such as the counts in its headers, without loading it."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return re.findall(pattern, content)


def parsed(text: bytes | str) -> np.ndarray:
    """All numbers of a text, as doubles. It is split a part at a time, as words take much memory."""
    text, parts, start = text.encode() if isinstance(text, str) else text, [np.empty(0)], 0
    while start < len(text):
        end = text.find(b"\n", start + 2**20) + 1 or len(text)
        parts.append(np.array(text[start:end].split(), dtype=np.float64))
        start = end
    return np.concatenate(parts)


def whole(numbers: np.ndarray, dtype: str = "i8") -> np.ndarray:
    """Numbers from a text, in a type that must hold them."""
    with np.errstate(invalid="ignore", over="ignore"):
        converted = numbers.astype(dtype)
    if converted.dtype.kind in "iu" and (converted != numbers).any():
        raise ValueError(f"{numbers[converted != numbers][0]:g} stands where an integer is due")
    return converted


class Numbers:
    """The numbers of an array, or of bytes in the given order, "<" or ">"."""

    def __init__(self, body: np.ndarray | bytes, order: str = "<") -> None:
        self._body, self._order, self._position = body, order, 0

    @property
    def is_spent(self) -> bool:
        """Whether nothing but blanks is left."""
        rest = self._body[self._position :]
        return not (rest.strip() if isinstance(rest, bytes) else len(rest))

    def take(self, dtype: str, count: int = 1) -> np.ndarray:
        """So many numbers of one type."""
        return self.table([(dtype, 1)], count)[0][:, 0]

    def integers(self, dtype: str, count: int = 1) -> list[int]:
        """A few counts or tags."""
        return self.take(dtype, count).tolist()

    def table(self, columns: Columns, count: int) -> list[np.ndarray]:
        """The columns of so many rows."""
        parts = self.peek(columns, count)
        self._position += count * self._row_size(columns)
        return [whole(part, dtype) for part, (dtype, _) in zip(parts, columns, strict=True)]

    def run(self, columns: Columns, most: int, alike: Sequence[int]) -> list[np.ndarray]:
        """The leading rows that agree with the first in some columns. Short runs stay cheap."""
        most, count = max(min(most, self._rows_left(columns)), 1), 4
        while True:
            parts = self.peek(columns, count := min(4 * count, most))
            differs = np.zeros(count, dtype=bool)
            for index in alike:
                differs[1:] |= (parts[index][1:] != parts[index][0]).any(axis=1)
            if differs.any() or count == most:
                return self.table(columns, int(differs.argmax()) or count)

    def peek(self, columns: Columns, count: int = 1) -> list[np.ndarray]:
        """As `table`, but without going on, and with numbers from a text still as doubles."""
        if count < 0 or any(width < 0 for _, width in columns):
            raise ValueError("a count is negative")
        if count > self._rows_left(columns):
            raise EOFError("it ends before all that it declares")
        if isinstance(self._body, bytes):
            layout = np.dtype([("", self._order + dtype, (width,)) for dtype, width in columns])
            records = np.frombuffer(self._body, layout, count, self._position)
            return [records[name] for name in layout.names or ()]
        size = self._row_size(columns)
        rows = self._body[self._position : self._position + count * size].reshape(count, size)
        return np.split(rows, np.cumsum([width for _, width in columns[:-1]], dtype=int), axis=1)

    def _row_size(self, columns: Columns) -> int:
        is_binary = isinstance(self._body, bytes)
        return sum(width * (int(dtype[1:]) if is_binary else 1) for dtype, width in columns)

    def _rows_left(self, columns: Columns) -> int:
        return (len(self._body) - self._position) // max(self._row_size(columns), 1)


def rows_of(tags: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
    """Where each wanted tag stands among the tags."""
    order = np.argsort(tags, kind="stable")
    places = np.searchsorted(tags[order], wanted)
    if (is_absent := np.append(tags[order], -1)[places] != wanted).any():
        raise ValueError(f"{what} {wanted[is_absent][0]} is named, but not defined")
    return order[places]
