"""The workspace as kernels see it: `ws.lcc.cos[k]`, `len(ws.lcc)`.

A workspace is one pointer to a directory of addresses and lengths, laid out by `layout`. So a kernel
takes one argument and counts no references. With NUMBA_BOUNDSCHECK=1 every index is checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model

from qss.old_engine import layout
from qss.old_engine.jit.lanes import Complex, join, pick, real_type

_WORD = ir.IntType(64)
_GROUP = 8
_ROWS = types.UniTuple(types.int64, _GROUP)


class View(types.Type):
    """A workspace of some width, or one of its tables."""

    def __init__(self, width: int, table: str = "") -> None:
        self.width, self.table = width, table
        super().__init__(f"View{width}{table}")


class Column(types.Type):
    """`column[row]` is an item; `column[row, part]` is one of the reals that the item is made of.

    `column[rows]`, for a `row_group`, has those rows' items as its lanes.
    """

    def __init__(self, item: Any, width: int) -> None:
        self.item, self.width = item, width
        super().__init__(f"Column({item})")


@register_model(View)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: View) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@register_model(Column)
class _ColumnModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Column) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_WORD, _WORD]))


def directory_entry(builder: Any, directory: Any, position: int) -> Any:
    word = builder.load(builder.gep(directory, [_WORD(position)]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))  # lets it leave the loops
    return word


def _column_type(column: layout.Column, width: int) -> Column:
    if column.kind in ("index", "address"):
        return Column(types.int32 if column.kind == "index" else types.int64, 1)
    width = width if column.kind in layout.LANE_KINDS else 1
    items = {1: real_type(width), 2: Complex(width), 4: types.UniTuple(Complex(width), 2)}
    return Column(items[column.parts], width)


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = View

    def generic_resolve(self, view: View, name: str) -> Any:
        if not view.table:
            return View(view.width, name) if name in layout.TABLES else None
        column = layout.COLUMNS.get(f"{view.table}.{name}")
        return column and _column_type(column, view.width)


def _pair(builder: Any, address: Any, length: Any) -> Any:
    pair = ir.Constant(ir.LiteralStructType([_WORD, _WORD]), None)
    return builder.insert_value(builder.insert_value(pair, address, 0), length, 1)


@lower_getattr_generic(View)
def _attribute(context: Any, builder: Any, view: View, directory: Any, name: str) -> Any:
    # Loops over a row's few entries lose by being unrolled or vectorised, and this stops both.
    builder.function.attributes.add("optsize")
    if not view.table:
        return directory
    position = layout.COLUMNS[f"{view.table}.{name}"].position
    return _pair(builder, *(directory_entry(builder, directory, position + word) for word in (0, 1)))


@templates.infer_global(len)
class _Length(templates.AbstractTemplate):
    def generic(self, kinds: Any, keywords: Any) -> Any:
        return types.int64(*kinds) if isinstance(kinds[0], View | Column) else None


@lower_builtin(len, View)
@lower_builtin(len, Column)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if isinstance(signature.args[0], Column):
        return builder.extract_value(values[0], 1)
    return directory_entry(builder, values[0], layout.ROW_COUNTS[signature.args[0].table])


def _access(column: Any, index: Any) -> tuple[Any, Any]:
    """The types of an index and of what it selects."""
    if index == _ROWS:
        return _ROWS, {types.int32: _ROWS, types.float64: real_type(_GROUP), Complex(1): Complex(_GROUP)}[column.item]
    if isinstance(index, types.BaseTuple):
        return types.UniTuple(types.int64, 2), real_type(column.width)
    return types.int64, column.item


@templates.infer_global(operator.getitem)
class _Get(templates.AbstractTemplate):
    def generic(self, kinds: Any, keywords: Any) -> Any:
        if not isinstance(kinds[0], Column):
            return None
        index, item = _access(*kinds)
        return (types.int64 if item == types.int32 else item)(kinds[0], index)


@templates.infer_global(operator.setitem)
class _Set(templates.AbstractTemplate):
    def generic(self, kinds: Any, keywords: Any) -> Any:
        return types.none(kinds[0], *_access(*kinds[:2])) if isinstance(kinds[0], Column) else None


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """One for each row that is asked for."""
    column, index = signature.args[:2]
    words = [values[1]] if index == types.int64 else cgutils.unpack_tuple(builder, values[1])
    rows, part = (words, []) if index == _ROWS else (words[:1], words[1:])
    for row in rows if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, row, builder.extract_value(values[0], 1))
    first = builder.inttoptr(builder.extract_value(values[0], 0), context.get_value_type(column.item).as_pointer())
    pointers = [builder.gep(first, [row], inbounds=True) for row in rows]
    if part:
        reals = builder.bitcast(pointers[0], context.get_value_type(real_type(column.width)).as_pointer())
        return [builder.gep(reals, part, inbounds=True)]
    return pointers


@lower_builtin(operator.getitem, Column, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    items = [builder.load(pointer, align=4) for pointer in _pointers(context, builder, signature, values)]
    if signature.args[0].item == types.int32:
        items = [builder.sext(item, _WORD) for item in items]
    if len(items) == 1:
        return items[0]
    if signature.return_type == _ROWS:
        return context.make_tuple(builder, _ROWS, items)
    while len(items) > 1:
        items = [join(builder, *items[at : at + 2]) for at in range(0, len(items), 2)]
    reals = items[0].type.count
    return pick(builder, sorted(range(reals), key=lambda at: at % (reals // _GROUP)), items[0])  # real parts first


@lower_builtin(operator.setitem, Column, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointers, value = _pointers(context, builder, signature, values), values[2]
    if isinstance(signature.args[2], types.BaseTuple):  # in one piece, as `minus_product` will load it
        value = join(builder, *cgutils.unpack_tuple(builder, value))
        pointers = [builder.bitcast(pointers[0], value.type.as_pointer())]
    for lane, pointer in enumerate(pointers):
        item = value if len(pointers) == 1 else pick(builder, list(range(lane, value.type.count, _GROUP)), value)
        builder.store(item, pointer, align=4)
    return context.get_dummy_value()


@intrinsic
def group_count(_: Any, table: Any) -> Any:
    """At width 1 the vector registers are idle, so a loop whose rows are independent can take several at once."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _length(context, builder, signature, values)
        return rows if table.width > 1 else builder.udiv(builder.add(rows, _WORD(_GROUP - 1)), _WORD(_GROUP))

    return types.int64(table), emit


@intrinsic
def row_group(_: Any, table: Any, group: Any) -> Any:
    """The rows of one of those groups. The last group repeats the last row."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if table.width > 1:
            return values[1]
        last = builder.sub(_length(context, builder, signature, values), _WORD(1))
        rows = [builder.add(builder.mul(values[1], _WORD(_GROUP)), _WORD(at)) for at in range(_GROUP)]
        rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
        return context.make_tuple(builder, _ROWS, rows)

    return (types.int64 if table.width > 1 else _ROWS)(table, types.int64), emit


@intrinsic
def doubles_at(_: Any, address: Any, length: Any) -> Any:
    """A caller's array of doubles as a column."""
    signature = Column(types.float64, 1)(types.int64, types.int64)
    return signature, lambda context, builder, _, values: _pair(builder, *values)


@intrinsic
def lane_count(_: Any, ws: Any) -> Any:
    return types.int64(ws), lambda *_: _WORD(ws.width)


@intrinsic
def call_at(_: Any, address: Any, ws: Any, a: Any, b: Any) -> Any:
    """Run the stage at an address."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_call(context, builder, values[0], values[1:])

    return types.none(types.int64, ws, types.int64, types.int64), emit


def emit_call(context: Any, builder: Any, address: Any, values: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    builder.call(builder.inttoptr(address, kind.as_pointer()), values)
    return context.get_dummy_value()
