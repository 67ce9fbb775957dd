"""The one form that statuses and kinds take."""

from enum import Enum


class Explained(Enum):
    """An enum whose values are sentences. It prints as its name in lower case."""

    @property
    def message(self) -> str:
        return self.value

    def __str__(self) -> str:
        return self.name.lower()

    def __repr__(self) -> str:
        return f"{type(self).__name__}.{self.name}"
