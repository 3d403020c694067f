"""R's objects in plain Python."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

NA_INTEGER = -(2**31)


class UnreadableError(Exception):
    """An intact object that gives no cells. Its message says what it is.

    `counts` is R code that takes a matrix of counts from the object `x`. Where none would help, there is a `remedy`.
    """

    def __init__(self, what: str, counts: str | None = None, remedy: str | None = None) -> None:
        super().__init__(what)
        self.counts, self.remedy = counts, remedy


@dataclass(eq=False, repr=False)
class RValue:
    """A value and its attributes, which are an S4 object's slots.

    `kind` is what R's ``typeof`` says. Vectors are arrays, in which a missing text is `None` and a missing integer or
    logical is `NA_INTEGER`. A list is a list, and an environment or a pairlist a dictionary. Code has no `data`.
    """

    kind: str = "NULL"
    data: Any = None
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    def __getitem__(self, name: str) -> "RValue":
        """Return an attribute, which as in R is NULL if there is none."""
        return self.attributes.get(name) or RValue()

    @property
    def is_null(self) -> bool:
        """Whether this is R's NULL."""
        return self.kind == "NULL"

    @property
    def is_numeric(self) -> bool:
        """Whether the data are numbers that mean themselves, unlike a factor's or a date's."""
        return self.kind in ("integer", "double") and not {"factor", "Date", "POSIXct"} & set(self.classes)

    @property
    def classes(self) -> list[str]:
        """The classes. An S4 object names only its own."""
        return self["class"].texts()

    def texts(self) -> list[str]:
        """Return the entries of a character vector, and none of anything else."""
        return ["NA" if text is None else text for text in self.data] if self.kind == "character" else []

    def index(self) -> pd.Index | None:
        """Return a character vector as names, if it has any."""
        return pd.Index(texts, dtype=object) if (texts := self.texts()) else None

    def items(self) -> list[tuple[str, "RValue"]]:
        """Return the names and entries of a list, or of Bioconductor's kind of list. A name may be empty."""
        if "listData" in self.attributes:
            return self["listData"].items()
        entries = self.data if self.kind == "list" else []
        return list(zip(self["names"].texts() or [""] * len(entries), entries, strict=True))

    def entry(self, name: str) -> "RValue":
        """Return the entry of a list that has this name, or NULL."""
        return next((value for own, value in self.items() if own == name), RValue())

    def describe(self) -> str:
        """Say what this is, after "holds"."""
        if self.classes:
            return f"an object of class {self.classes[0]!r}"
        if isinstance(self.data, np.ndarray):
            shape = "a vector" if self["dim"].is_null else "a matrix" if len(self["dim"].data) == 2 else "an array"
            return f"{shape} of type {self.kind!r}"
        return "a list" if self.kind == "list" else f"an object of type {self.kind!r}"
