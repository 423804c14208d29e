"""Numbers that hold one scenario a lane, as numba types.

A kernel is written once, with ordinary operators. At width 1 its reals are doubles; at width W they
are vectors of W doubles. A `Complex` is one vector of 2W doubles, real parts first. Comparisons give
masks, and `where` takes the place of `if`. Plain numbers widen by themselves.
Each primitive here is the compiled form of its twin in `tape`, which is what Python calls.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing import templates
from numba.extending import lower_builtin, lower_cast, lower_getattr, models, register_model

from qss.engine.jit import tape
from qss.engine.jit.teaching import Typer, compiled_form_of

_FUSED = ("contract",)  # a*b + c may become one instruction; NaN and infinity keep their meaning
_INT = ir.IntType(32)


class _Wide(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")

    def unify(self, context: Any, other: Any) -> Any:
        return _common(self, other)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if _common(self, other) == self else None


class Real(_Wide):
    pass


class Complex(_Wide):
    pass


class Mask(_Wide):
    pass


def real_type(width: int) -> Any:
    return types.float64 if width == 1 else Real(width)


def mask_type(width: int) -> Any:
    return types.boolean if width == 1 else Mask(width)


def _width(*kinds: Any) -> int:
    return max(getattr(kind, "width", 1) for kind in kinds)


def _common(*kinds: Any) -> Any:
    """The narrowest type that holds all of these, or None."""
    if all(isinstance(kind, Mask | types.Boolean) for kind in kinds):
        return mask_type(_width(*kinds))
    if not all(isinstance(kind, Real | Complex | types.Number) for kind in kinds):
        return None
    is_complex = any(isinstance(kind, Complex | types.Complex) for kind in kinds)
    return (Complex if is_complex else real_type)(_width(*kinds))


@register_model(Real)
@register_model(Complex)
@register_model(Mask)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Wide) -> None:
        element = ir.IntType(1) if isinstance(kind, Mask) else ir.DoubleType()
        super().__init__(manager, kind, ir.VectorType(element, kind.width * (1 + isinstance(kind, Complex))))


def _vector(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    return builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INT(0))


def pick(builder: Any, lanes: list[int], one: Any, other: Any = None) -> Any:
    """These lanes of `one` followed by `other`; a single lane comes out as a scalar."""
    one = _vector(builder, one)
    if len(lanes) == 1:
        return builder.extract_element(one, _INT(lanes[0]))
    other = one if other is None else _vector(builder, other)
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def join(builder: Any, first: Any, second: Any) -> Any:
    return pick(builder, list(range(2 * getattr(first.type, "count", 1))), first, second)


def _split(builder: Any, value: Any) -> tuple[Any, Any]:
    width = value.type.count // 2
    return pick(builder, list(range(width)), value), pick(builder, list(range(width, 2 * width)), value)


@lower_cast(types.Number, Real)
@lower_cast(types.Boolean, Mask)
def _widen(context: Any, builder: Any, source: Any, target: _Wide, value: Any) -> Any:
    if isinstance(target, Real):
        value = context.cast(builder, value, source, types.float64)
    return pick(builder, [0] * target.width, value)


@lower_cast(types.Number, Complex)
@lower_cast(Real, Complex)
@lower_cast(Complex, Complex)
def _to_complex(context: Any, builder: Any, source: Any, target: Complex, value: Any) -> Any:
    if isinstance(source, types.Complex):
        value = join(builder, builder.extract_value(value, 0), builder.extract_value(value, 1))
    if isinstance(source, Complex | types.Complex):
        return pick(builder, [0] * target.width + [1] * target.width, value)
    real = context.cast(builder, value, source, real_type(target.width))
    return join(builder, real, ir.Constant(real.type, None))


@templates.infer_getattr
class _Parts(templates.AttributeTemplate):
    key = Complex

    def resolve_real(self, kind: Complex) -> Any:
        return real_type(kind.width)

    resolve_imag = resolve_real


lower_getattr(Complex, "real")(lambda context, builder, kind, value: _split(builder, value)[0])
lower_getattr(Complex, "imag")(lambda context, builder, kind, value: _split(builder, value)[1])


def _operator(functions: tuple[Any, ...], emit: Callable[..., Any], compares: bool = False) -> None:
    """Teach numba an operator. `emit(builder, *values)` gets reals as reals, so that they scale."""

    def generic(self: Any, kinds: tuple[Any, ...], keywords: Any) -> Any:
        if any(isinstance(kind, _Wide) for kind in kinds) and (common := _common(*kinds)) is not None:
            return templates.signature(mask_type(common.width) if compares else common, *kinds)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        common = _common(*signature.args)
        targets = [common] * len(values)
        if isinstance(common, Complex) and emit in (_multiply, _divide):
            targets = [_common(kind, real_type(common.width)) for kind in signature.args]
            targets[0] = common if emit is _divide else targets[0]
        cast = [context.cast(builder, *item) for item in zip(values, signature.args, targets, strict=True)]
        if emit in (_multiply, _divide):
            return emit(builder, *cast, [isinstance(target, Complex) for target in targets])
        return emit(builder, *cast)

    for function in functions:
        templates.infer_global(function)(type("Lanes", (templates.AbstractTemplate,), {"generic": generic}))
        for kinds in ((_Wide,), (_Wide, _Wide), (_Wide, types.Any), (types.Any, _Wide)):
            lower_builtin(function, *kinds)(lower)


def _multiply(builder: Any, a: Any, b: Any, is_complex: list[bool]) -> Any:
    if all(is_complex):
        (a_real, a_imag), (b_real, b_imag) = _split(builder, a), _split(builder, b)
        turned = join(builder, builder.fneg(b_imag), b_real)
        products = (_multiply(builder, *pair, [False, True]) for pair in ((a_real, b), (a_imag, turned)))
        return builder.fadd(*products, flags=_FUSED)
    if any(is_complex):
        a, b = (value if wide else join(builder, value, value) for value, wide in zip((a, b), is_complex, strict=True))
    return builder.fmul(a, b, flags=_FUSED)


def _divide(builder: Any, a: Any, b: Any, is_complex: list[bool]) -> Any:
    if not is_complex[0]:
        return builder.fdiv(a, b, flags=_FUSED)
    if is_complex[1]:
        real, imag = _split(builder, b)
        a = _multiply(builder, a, join(builder, real, builder.fneg(imag)), [True, True])
        b = builder.fadd(builder.fmul(real, real), builder.fmul(imag, imag))
    return _multiply(builder, a, builder.fdiv(ir.Constant(b.type, 1.0), b), [True, False])


def _llvm(builder: Any, name: str, value: Any) -> Any:
    suffix = f"v{value.type.count}f64" if isinstance(value.type, ir.VectorType) else "f64"
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [value])


_operator((operator.add, operator.iadd), lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_operator((operator.sub, operator.isub), lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_operator((operator.mul, operator.imul), _multiply)
_operator((operator.truediv, operator.itruediv), _divide)
_operator((operator.neg,), lambda builder, a: builder.fneg(a))
_operator((abs,), lambda builder, a: _llvm(builder, "fabs", a))  # of a Complex: of each part
_operator((operator.and_, operator.iand), lambda builder, a, b: builder.and_(a, b))
_operator((operator.or_, operator.ior), lambda builder, a, b: builder.or_(a, b))
_operator((operator.invert,), lambda builder, a: builder.not_(a))
_operator((operator.ne,), lambda builder, a, b: builder.fcmp_unordered("!=", a, b), compares=True)
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _operator(
        (getattr(operator, _name),),
        lambda builder, a, b, symbol=_symbol: builder.fcmp_ordered(symbol, a, b),
        compares=True,
    )


@compiled_form_of(tape.cplx)
def cplx(_: Any, real: Any, imag: Any) -> Any:
    part = _common(real, imag)
    return Complex(_width(part))(part, part), lambda context, builder, _, values: join(builder, *values)


@compiled_form_of(tape.conj)
def conj(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imag = _split(builder, values[0])
        return join(builder, real, builder.fneg(imag))

    return number(number), emit


def _block_terms(builder: Any, left: Any, right: Any) -> list[Any]:
    """The two terms of a product of 2×2 blocks. All four entries are one vector, which at width 1 halves the work."""
    factors, terms = join(builder, *cgutils.unpack_tuple(builder, right)), []
    width = factors.type.count // 4
    for row, column in enumerate(cgutils.unpack_tuple(builder, left)):
        lanes = [part * width + lane for part in (row, row, row + 2, row + 2) for lane in range(width)]
        terms.append(builder.fmul(join(builder, column, column), pick(builder, lanes, factors), flags=_FUSED))
    return terms


@compiled_form_of(tape.product)
def product(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = builder.fadd(*_block_terms(builder, *values), flags=_FUSED)
        return context.make_tuple(builder, left, _split(builder, total))

    return left(left, left), emit


@compiled_form_of(tape.minus_product)
def minus_product(_: Any, block: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = join(builder, *cgutils.unpack_tuple(builder, values[0]))
        for term in _block_terms(builder, *values[1:]):
            total = builder.fsub(total, term, flags=_FUSED)
        return context.make_tuple(builder, block, _split(builder, total))

    return block(block, block, block), emit


@compiled_form_of(tape.where)
def where(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    width = _width(mask, if_true, if_false)
    result = _common(if_true, if_false, real_type(width))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = join(builder, values[0], values[0]) if isinstance(result, Complex) and width > 1 else values[0]
        return builder.select(chosen, *values[1:])

    return result(mask_type(width), result, result), emit


@compiled_form_of(tape.spread)
def spread(_: Any, ws: Any, value: Any) -> Any:
    result = _common(value, (mask_type if isinstance(value, types.Boolean) else real_type)(ws.width))
    return result(ws, result), lambda context, builder, _, values: values[1]


@compiled_form_of(tape.one_if)
def one_if(_: Any, mask: Any) -> Any:
    result = real_type(_width(mask))
    return result(mask), lambda context, builder, _, values: emit_one_if(builder, values[0])


def emit_one_if(builder: Any, mask: Any) -> Any:
    reals = ir.VectorType(ir.DoubleType(), mask.type.count) if isinstance(mask.type, ir.VectorType) else ir.DoubleType()
    return builder.select(mask, ir.Constant(reals, 1.0), ir.Constant(reals, 0.0))


@compiled_form_of(tape.any_lane)
def any_lane(_: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(_vector(builder, values[0]), ir.IntType(_width(mask)))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


def _unary(name: str) -> Typer:
    def function(_: Any, number: Any) -> Any:
        kind = _common(number, types.float64)
        return kind(kind), lambda context, builder, _, values: _llvm(builder, name, values[0])

    return function


def _chooser(symbol: str) -> Typer:
    def function(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.select(builder.fcmp_ordered(symbol, values[1], values[0]), values[1], values[0])

        kind = _common(a, b, types.float64)
        return kind(kind, kind), emit

    return function


sqrt = compiled_form_of(tape.sqrt)(_unary("sqrt"))
floor = compiled_form_of(tape.floor)(_unary("floor"))
# Where one of the two is NaN, these give the first.
larger = compiled_form_of(tape.larger)(_chooser(">"))
smaller = compiled_form_of(tape.smaller)(_chooser("<"))
