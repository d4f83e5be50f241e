"""The numbers of an XDMF file, in its text or in HDF5."""

import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from mpi4py import MPI

import numpy as np

from .._files import open_arrays, parsing, refuse
from .blocks import share_of


@dataclass(frozen=True)
class Table:
    """A `DataItem`, with one row for each point or cell."""

    document: Path
    item: Element

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.item.attrib["Dimensions"].split()))

    @property
    def file(self) -> Path:
        """The file that holds the numbers."""
        if self.item.get("Format", "XML") == "XML":
            return self.document
        name = (self.item.text or "").strip().rpartition(":")[0]
        return self.document.resolve().parent / name

    def read(self, comm: MPI.Comm, rows: int) -> np.ndarray:
        """This rank's share."""
        share = share_of(comm, rows)
        if not self.file.exists():
            raise refuse(self.document, f"its data file {self.file} is missing")
        with parsing(self.document, "XDMF"):
            if self.file == self.document:
                is_integer = "Int" in self.item.get("NumberType", self.item.get("DataType", ""))
                numbers = np.array((self.item.text or "").split(), dtype=int if is_integer else float)
                return numbers.reshape(rows, -1)[share]
            with open_arrays(self.file) as file:
                dataset = file[(self.item.text or "").strip().rpartition(":")[2]]
                if len(dataset) != rows:
                    return dataset[()].reshape(rows, -1)[share]
                return dataset[share].reshape(share.stop - share.start, math.prod(dataset.shape[1:]))
