"""Elements of several tables as one list, with the ids that users know them by."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import CaseData
from qss.model.errors import CaseError, suggest


class Roster:
    """`rows` are each one's in its own table. An id that two tables use gets its table in front."""

    def __init__(self, noun: str, case: CaseData, rows: Mapping[str, Ints]) -> None:
        elements = [(name, element_id) for name, chosen in rows.items() for element_id in case.tables[name].ids[chosen]]
        uses = Counter(element_id for _, element_id in elements)
        self._noun, self.rows = noun, np.concatenate(list(rows.values()))
        self.paths = [".".join(element) for element in elements]
        self.ids = [path if uses[item] > 1 else item for path, (_, item) in zip(self.paths, elements, strict=True)]
        self.tables = np.array([name for name, _ in elements], dtype=object)
        self._row_of = {name: row for names in (self.paths, self.ids) for row, name in enumerate(names)}

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, name: object) -> bool:
        return str(name) in self._row_of

    def row(self, name: object) -> int:
        """Of an id or a path that a user gave."""
        if name not in self:
            raise CaseError(f"there is no {self._noun} {str(name)!r}; {suggest(name, self.ids)}")
        return self._row_of[str(name)]
