"""The numbers of an XDMF file: in its text, in HDF5 or in a binary file."""

import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from mpi4py import MPI

import numpy as np

from ..._files import open_arrays, parsing, refuse
from ..blocks import share_of
from .numbers import parsed, whole


@dataclass(frozen=True)
class Table:
    """A `DataItem`, with one row for each point or cell."""

    document: Path
    item: Element

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.item.attrib["Dimensions"].split()))

    @property
    def text(self) -> str:
        return (self.item.text or "").strip()

    @property
    def file(self) -> Path:
        """The file that holds the numbers."""
        storage = self.item.get("Format", "XML")
        name = self.text.rpartition(":")[0] if storage == "HDF" else self.text
        return self.document if storage == "XML" else self.document.resolve().parent / name

    def equals(self, other: "Table") -> bool:
        """Whether the two hold the same numbers. They are read only if that is in doubt."""
        return self.shape == other.shape and (
            self.text == other.text or np.array_equal(self.whole(), other.whole())
        )

    def whole(self, rows: int = 1) -> np.ndarray:
        """All rows."""
        return self.read(MPI.COMM_SELF, rows)

    def read(self, comm: MPI.Comm, rows: int) -> np.ndarray:
        """This rank's share."""
        share, item = share_of(comm, rows), self.item
        if not self.file.is_file():
            raise refuse(self.document, f"its data file {self.file} is missing")
        with parsing(self.document, "XDMF"):
            if item.get("Format") == "HDF":
                with open_arrays(self.file) as file:
                    dataset = file[self.text.rpartition(":")[2]]
                    if dataset.size > 9 * math.prod(self.shape):
                        raise ValueError(f"{self.text} is larger than it is declared")
                    if len(dataset) != rows:
                        return dataset[()].reshape(rows, -1)[share]
                    return dataset[share].reshape(share.stop - share.start, math.prod(dataset.shape[1:]))
            kind = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}.get(
                name := item.get("NumberType", item.get("DataType", "")), "f"
            )
            if self.file == self.document:
                return whole(parsed(self.text), kind + "8").reshape(rows, -1)[share]
            size = "1" if "Char" in name else item.get("Precision", "4")
            dtype = (">" if item.get("Endian") == "Big" else "<") + kind + size
            return np.array(
                np.memmap(self.file, dtype, "r", int(item.get("Seek", 0)), self.shape).reshape(rows, -1)[
                    share
                ]
            )
