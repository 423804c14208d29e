"""How the kernels' arrays are declared: as the columns of tables.

    class Spring(Table):
        stiffness = Parameter("Force for a unit of stretch.")

`Spring.stiffness` is the column itself, by which Python code names it. `Spring(ws).stiffness` is its values in a
workspace: in a kernel each item has all lanes, and in Python it is a NumPy view of the first lane.
A subclass of a table has the same rows, and adds columns.
"""

from enum import Enum
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar, overload

from numpy.typing import NDArray

Lanes = Any  # a real, a complex, a block or a mask, with one scenario a lane

C = TypeVar("C", bound="Declared")


class Item(NamedTuple):
    """What one row of a column holds, and in how many reals."""

    name: str
    parts: int


REAL = Item("real", 1)
FLAG = Item("flag", 1)  # kept as 0 or 1; a kernel sees a mask
WHOLE = Item("whole", 1)  # for a setting that a kernel uses as an index
COMPLEX = Item("complex", 2)
BLOCK = Item("block", 4)  # 2×2, as its two columns, each held as a complex number


class Region(Enum):
    """The parts of a workspace's lane buffer, in their order."""

    PARAMETER, STATE, STAMP, WORK = range(4)


class Ws(Protocol):
    """What a kernel runs on: a `Workspace`, or an `Interpreter`."""

    tables: dict[Any, Any]

    def view(self, column: "Declared") -> Any: ...

    def row_count(self, table: type["Table"]) -> int: ...

    def call(self, stage: Any, *numbers: int) -> None: ...


class _Directory:
    """Hands out the words of a workspace's directory. Importing the engine asks for them in one fixed order."""

    size = 0

    def reserve(self, words: int) -> int:
        self.size += words
        return self.size - words


DIRECTORY = _Directory()
TABLES: list[type["Table"]] = []  # those with rows of their own
COLUMNS: list["Declared"] = []


class TableKind(type):
    """What numba knows a table's class by."""


class Table(metaclass=TableKind):
    rows_of: ClassVar[type["Table"]]  # itself, or the table that it adds columns to
    count_position: ClassVar[int]
    _ws: Ws

    def __init_subclass__(cls) -> None:
        if cls.__base__ is Table:
            cls.rows_of, cls.count_position = cls, DIRECTORY.reserve(1)
            TABLES.append(cls)

    def __new__(cls, ws: Ws) -> Self:
        if (table := ws.tables.get(cls)) is None:
            table = ws.tables[cls] = object.__new__(cls)
            table._ws = ws
        return table

    def __len__(self) -> int:
        return self._ws.row_count(self.rows_of)


class OneRow(Table):
    """The base of tables of single values."""


class Declared:
    """`position` is that of its address in the directory; its length follows."""

    region: ClassVar[Region | None] = None  # None is outside the lane buffer, and the same for all lanes

    def __init__(self, meaning: str, item: Item = REAL) -> None:
        self.meaning, self.item, self.parts = meaning, item, item.parts

    def __set_name__(self, owner: type[Table], name: str) -> None:
        self.owner, self.name, self.position = owner, name, DIRECTORY.reserve(2)
        COLUMNS.append(self)

    @cached_property
    def table(self) -> type[Table]:
        """The table whose rows it has."""
        return self.owner.rows_of

    def __repr__(self) -> str:
        return f"{self.owner.__name__}.{self.name}"


def columns_of(kind: type[C]) -> list[C]:
    """All of one kind that have been declared, in that order."""
    return [column for column in COLUMNS if isinstance(column, kind)]


class Column(Declared):
    """`column[row]` is an item, and `column[row, part]` one of the reals that it is made of."""

    @overload
    def __get__(self, table: Table, owner: type) -> NDArray[Any]: ...

    @overload
    def __get__(self, table: object, owner: type) -> Self: ...

    def __get__(self, table: Any, owner: type) -> Any:
        if table is None:
            return self
        values = vars(table)[self.name] = table._ws.view(self)  # Python finds it at once from now on
        return values


class Index(Column):
    """Whole numbers that all lanes share; -1 is "none"."""


class Address(Column):
    """The same in 64 bits, bound for one job."""


class Shared(Column):
    """Reals that all lanes share, bound from outside."""


class Baseline(Shared):
    """The values that another column has at one point, which all lanes share."""

    def __init__(self, of: Declared) -> None:
        super().__init__(f"At that point: {of.meaning}", of.item)
        self.of = of


class Parameter(Column):
    """What is given."""

    region = Region.PARAMETER


class State(Column):
    """Unknowns and modes. A solution is a copy of these."""

    region = Region.STATE


class Work(Column):
    """What kernels work out from parameters and state."""

    region = Region.WORK


class Single(Declared):
    """The one value of a `OneRow` table, which is read and set without an index."""

    @overload
    def __get__(self, table: None, owner: type) -> Self: ...

    @overload
    def __get__(self, table: Table, owner: type) -> Lanes: ...

    def __get__(self, table: Table | None, owner: type) -> Any:
        return self if table is None else table._ws.view(self)[0]

    def __set__(self, table: Table, value: Lanes) -> None:
        table._ws.view(self)[0] = value


class Setting(Single):
    """One value for all lanes, so a kernel may branch on it. Loading a workspace clears it."""


class LaneState(Single):
    region = Region.STATE


class LaneWork(Single):
    region = Region.WORK
