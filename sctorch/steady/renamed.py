"""Open the pickles of release 0.1, which hold some attributes under their former names."""

from collections.abc import Mapping
from typing import Any, ClassVar


class Renamed:
    """A class that lists, in `_former_names`, each former name of an attribute with its present one."""

    _former_names: ClassVar[Mapping[str, str]] = {}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        for name, value in attributes.items():
            vars(self)[self._former_names.get(name, name)] = value
