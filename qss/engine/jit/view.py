"""The workspace as compiled kernels see it: `Spring(ws).stiffness[k]`, `len(Spring(ws))`.

A workspace is one pointer to a directory of addresses and lengths. So a kernel takes one argument and counts no
references. With NUMBA_BOUNDSCHECK=1 every index is checked.
"""

import operator
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_setattr_generic
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model, typeof_impl

from qss.engine.jit import columns
from qss.engine.jit.columns import BLOCK, COMPLEX, FLAG, WHOLE, Declared, Table
from qss.engine.jit.inlining import keep_loops_plain
from qss.engine.jit.lanes import Complex, emit_one_if, join, mask_type, pick, real_type
from qss.engine.jit.teaching import compiled_form_of, function_type

_WORD = ir.IntType(64)
_GROUP = 8
_ROWS = types.UniTuple(types.int64, _GROUP)


class View(types.Type):
    """A workspace of some width, or one of its tables."""

    def __init__(self, width: int, table: type[Table] | None = None) -> None:
        self.width, self.table = width, table
        super().__init__(f"View{width}" + (f"({table.__module__}.{table.__name__})" if table else ""))


class Values(types.Type):
    """A column, whose rows each hold one `stored`. `column[rows]`, for a `row_group`, has those rows as its lanes."""

    def __init__(self, stored: Any, width: int, are_flags: bool = False) -> None:
        self.stored, self.width, self.are_flags = stored, width, are_flags
        super().__init__(f"{'Flags' if are_flags else 'Values'}({stored})")


@register_model(View)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: View) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@register_model(Values)
class _ValuesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Values) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_WORD, _WORD]))


@typeof_impl.register(columns.TableKind)
def _table_as_function(table: type[Table], _: Any) -> Any:
    return _opener(table)


@cache
def _opener(table: type[Table]) -> Any:
    """`Spring(ws)` is the same pointer, under another type."""
    return function_type(table, lambda _, ws: (View(ws.width, table)(ws), lambda *call: call[-1][0]))


def directory_entry(builder: Any, directory: Any, position: int) -> Any:
    word = builder.load(builder.gep(directory, [_WORD(position)]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))  # lets it leave the loops
    return word


def _values_type(column: Declared, width: int) -> Values:
    if isinstance(column, columns.Index | columns.Address):
        return Values(types.int32 if isinstance(column, columns.Index) else types.int64, 1)
    width = 1 if isinstance(column, columns.Shared | columns.Setting) else width
    shapes = {COMPLEX: Complex(width), BLOCK: types.UniTuple(Complex(width), 2)}
    return Values(shapes.get(column.item, real_type(width)), width, column.item == FLAG)


def _single_type(column: Declared, width: int) -> Any:
    return types.int64 if column.item == WHOLE else _access(_values_type(column, width), types.int64)[1]


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = View

    def generic_resolve(self, view: View, name: str) -> Any:
        column = getattr(view.table, name, None)
        if not isinstance(column, Declared):
            return None
        return (_single_type if isinstance(column, columns.Single) else _values_type)(column, view.width)


def _pair(builder: Any, address: Any, length: Any) -> Any:
    pair = ir.Constant(ir.LiteralStructType([_WORD, _WORD]), None)
    return builder.insert_value(builder.insert_value(pair, address, 0), length, 1)


def _single_pointer(context: Any, builder: Any, view: View, directory: Any, column: Declared) -> Any:
    stored = context.get_value_type(_values_type(column, view.width).stored)
    return builder.inttoptr(directory_entry(builder, directory, column.position), stored.as_pointer())


def _is_set(builder: Any, flag: Any) -> Any:
    return builder.fcmp_ordered(">", flag, ir.Constant(flag.type, None))


@lower_getattr_generic(View)
def _attribute(context: Any, builder: Any, view: View, directory: Any, name: str) -> Any:
    keep_loops_plain(builder)
    column = getattr(view.table, name)
    if not isinstance(column, columns.Single):
        return _pair(builder, *(directory_entry(builder, directory, column.position + word) for word in (0, 1)))
    value = builder.load(_single_pointer(context, builder, view, directory, column), align=4)
    if column.item == WHOLE:
        return builder.fptosi(value, _WORD)
    return _is_set(builder, value) if column.item == FLAG else value


@lower_setattr_generic(View)
def _set_single(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    view, (directory, value) = signature.args[0], values
    column = getattr(view.table, name)
    assert isinstance(column, columns.Single), f"{column} has rows, so it is set by an index"
    if column.item == WHOLE:
        value = builder.sitofp(value, ir.DoubleType())
    elif column.item == FLAG:
        value = emit_one_if(builder, value)
    builder.store(value, _single_pointer(context, builder, view, directory, column), align=4)


@templates.infer_global(len)
class _Length(templates.AbstractTemplate):
    def generic(self, kinds: Any, keywords: Any) -> Any:
        return types.int64(*kinds) if isinstance(kinds[0], View | Values) else None


@lower_builtin(len, View)
@lower_builtin(len, Values)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if isinstance(signature.args[0], Values):
        return builder.extract_value(values[0], 1)
    return directory_entry(builder, values[0], signature.args[0].table.count_position)


def _access(column: Values, index: Any) -> tuple[Any, Any]:
    """The types of an index and of what it selects."""
    if index == _ROWS:
        grouped = {types.int32: _ROWS, types.float64: real_type(_GROUP), Complex(1): Complex(_GROUP)}
        return _ROWS, mask_type(_GROUP) if column.are_flags else grouped[column.stored]
    if isinstance(index, types.BaseTuple):
        return types.UniTuple(types.int64, 2), real_type(column.width)
    return types.int64, mask_type(column.width) if column.are_flags else column.stored


@templates.infer_global(operator.getitem)
class _Get(templates.AbstractTemplate):
    def generic(self, kinds: Any, keywords: Any) -> Any:
        if not isinstance(kinds[0], Values):
            return None
        index, item = _access(*kinds)
        return (types.int64 if item == types.int32 else item)(kinds[0], index)


@templates.infer_global(operator.setitem)
class _Set(templates.AbstractTemplate):
    def generic(self, kinds: Any, keywords: Any) -> Any:
        return types.none(kinds[0], *_access(*kinds[:2])) if isinstance(kinds[0], Values) else None


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """One for each row that is asked for."""
    column, index = signature.args[:2]
    words = [values[1]] if index == types.int64 else cgutils.unpack_tuple(builder, values[1])
    rows, part = (words, []) if index == _ROWS else (words[:1], words[1:])
    for row in rows if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, row, builder.extract_value(values[0], 1))
    first = builder.inttoptr(builder.extract_value(values[0], 0), context.get_value_type(column.stored).as_pointer())
    pointers = [builder.gep(first, [row], inbounds=True) for row in rows]
    if part:
        reals = builder.bitcast(pointers[0], context.get_value_type(real_type(column.width)).as_pointer())
        return [builder.gep(reals, part, inbounds=True)]
    return pointers


@lower_builtin(operator.getitem, Values, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    column = signature.args[0]
    items = [builder.load(pointer, align=4) for pointer in _pointers(context, builder, signature, values)]
    if column.stored == types.int32:
        items = [builder.sext(item, _WORD) for item in items]
    if signature.return_type == _ROWS:
        return context.make_tuple(builder, _ROWS, items)
    value = items[0] if len(items) == 1 else _as_lanes(builder, items)
    return _is_set(builder, value) if column.are_flags else value


def _as_lanes(builder: Any, items: list[Any]) -> Any:
    while len(items) > 1:
        items = [join(builder, *items[at : at + 2]) for at in range(0, len(items), 2)]
    reals = items[0].type.count
    return pick(builder, sorted(range(reals), key=lambda at: at % (reals // _GROUP)), items[0])  # real parts first


@lower_builtin(operator.setitem, Values, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointers, value = _pointers(context, builder, signature, values), values[2]
    if signature.args[0].are_flags:
        value = emit_one_if(builder, value)
    if isinstance(signature.args[2], types.BaseTuple):  # in one piece, as `minus_product` will load it
        value = join(builder, *cgutils.unpack_tuple(builder, value))
        pointers = [builder.bitcast(pointers[0], value.type.as_pointer())]
    for lane, pointer in enumerate(pointers):
        item = value if len(pointers) == 1 else pick(builder, list(range(lane, value.type.count, _GROUP)), value)
        builder.store(item, pointer, align=4)
    return context.get_dummy_value()


def _group_count(table: Table) -> int:
    return len(table)


def _row_group(table: Table, group: int) -> Any:
    return group


def _lane_count(ws: columns.Ws) -> int:
    return 1


@compiled_form_of(_group_count)
def group_count(_: Any, table: Any) -> Any:
    """At width 1 the vector registers are idle, so a loop whose rows are independent can take several at once."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _length(context, builder, signature, values)
        return rows if table.width > 1 else builder.udiv(builder.add(rows, _WORD(_GROUP - 1)), _WORD(_GROUP))

    return types.int64(table), emit


@compiled_form_of(_row_group)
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
    signature = Values(types.float64, 1)(types.int64, types.int64)
    return signature, lambda context, builder, _, values: _pair(builder, *values)


@compiled_form_of(_lane_count)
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
