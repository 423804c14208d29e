"""Follows the statements of a case file to the variables that they leave. Nothing is ever executed.

Only assignments and `if` are understood. An assignment that is not spoils its variable, which is an error as
soon as the case needs that variable; any other statement that could change data is an error at once.
"""

from collections.abc import Iterable

import numpy as np

from qss.formats.matpower.expressions import Expression, Scope, Variable, evaluate_table
from qss.formats.matpower.literals import texts, without_texts
from qss.formats.matpower.scanner import Fault, Statement, Token, statements

# Costs and the like, which no study uses. They are parsed only for the writer.
_UNUSED = frozenset({"gencost", "dclinecost", "areas", "branch_currents"})


def _numbered(names: str, numbers: Iterable[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's idx_ functions return, in their order, which is not always that of the columns.
_INDEXES = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]),
}
_PRINTING = frozenset({"disp", "display", "fprintf", "warning", "format", "clc", "close"})
_BLOCKS = frozenset({"if", "for", "parfor", "while", "switch", "try"})
_ENDS = frozenset({"end", "endif", "endfor", "endwhile", "endswitch", "endfunction"})
_REACH_OUT = frozenset({"eval", "evalc", "evalin", "assignin", "feval", "run"})  # may set any variable
_NOT_UNDERSTOOD = (
    "this statement is not understood, and qss never executes a case file; "
    "remove it, or write the case out as plain tables with MATPOWER's savecase"
)


def case_variables(text: str, with_costs: bool = False) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The variables that may make up the case, and those that hold data and should not go unused.

    The first are the fields of the case's struct or, where that holds no buses, also the bare variables.
    """
    script = _Script(len(text), frozenset() if with_costs else _UNUSED)
    for statement in statements(text):
        if not script.follow(statement):
            break
    else:
        if script.blocks:
            raise Fault(script.blocks[-1][0], "the block that opens here has no end; is the file cut off?")
    fields, data = {}, {}
    for name, variable in script.scope.variables.items():
        struct, dot, field = name.partition(".")
        if in_struct := dot and struct.lower() == script.struct:
            fields[field] = variable
            variable.used = False  # a field is data even if a statement reads it; a bare table is then scratch
        if (in_struct or len(variable.row_lines)) and (field or name).lower() not in script.skipped:
            data[name] = variable
    has_buses = any(name.lower() in ("bus", "busdc", "dcbus") for name in fields)
    return fields if has_buses else script.scope.variables | fields, data


class _Script:
    def __init__(self, characters: int, skipped: frozenset[str]) -> None:
        self.skipped = skipped
        self.scope = Scope(characters)
        self.struct = "mpc"
        self.started = False
        self.blocks: list[tuple[int, str]] = []  # each open block's line, and "taken", "waiting" or "done"

    @property
    def active(self) -> bool:
        return not self.blocks or self.blocks[-1][1] == "taken"

    def follow(self, statement: Statement) -> bool:
        """Take one statement. False when the case's function has ended."""
        first, *rest = statement.tokens
        word = first.text.lower() if first.kind == "name" else ""
        if word == "function":
            if self.started:
                return False
            output = rest[0].text.strip("[ ]") if len(rest) > 1 and rest[1].text == "=" else ""
            self.struct = output.lower() if output.isidentifier() else self.struct
        elif word in _BLOCKS or word in _ENDS or word in ("else", "elseif"):
            self._branch(word, rest, first.line)
        elif self.active:
            if word == "return" and not rest:
                return False
            self._act(statement, word)
        self.started = True
        return True

    def _branch(self, word: str, rest: list[Token], line: int) -> None:
        if word in _BLOCKS and not self.active:
            self.blocks.append((line, "done"))
        elif word == "if":
            self.blocks.append((line, self._choose(rest, line)))
        elif word in _ENDS and not rest:
            del self.blocks[-1:]  # with no block open, it ends the function
        elif self.blocks and (word == "elseif" or (word == "else" and not rest)):
            opened, state = self.blocks[-1]
            state = "done" if state != "waiting" else self._choose(rest, line) if word == "elseif" else "taken"
            self.blocks[-1] = opened, state
        else:
            raise Fault(line, _NOT_UNDERSTOOD)

    def _choose(self, condition: list[Token], line: int) -> str:
        value = Expression(condition, self.scope, line).whole()
        self.scope.spend(value.size, line)
        return "taken" if value.size and value.all() else "waiting"

    def _act(self, statement: Statement, word: str) -> None:
        found, line = statement.tokens, statement.tokens[0].line
        words = [token.text for token in found]
        if not _REACH_OUT.isdisjoint(words) or words.count("=") > 1:
            raise Fault(line, _NOT_UNDERSTOOD)
        if "=" not in words:
            if word == "define_constants":
                for columns in _INDEXES.values():
                    self._set_numbers(columns, columns.values(), line)
            elif word not in _PRINTING and not (word == "clear" and not self.scope.variables):
                raise Fault(line, _NOT_UNDERSTOOD)
            return
        split = words.index("=")
        if words[0].startswith("[") and split == 1:
            self._unpack(found[0], "".join(words[2:]).removesuffix("()"))
        elif word == self.struct:
            # qss always reads dcline, so turning it on changes nothing.
            harmless = {f"toggle_dcline({words[0]},'on')"}
            harmless |= set() if self.scope.variables else {"struct", "struct()", "[]"}
            if "".join(words[2:]) not in harmless:
                raise Fault(line, _NOT_UNDERSTOOD)
        elif word:
            self._assign(statement, split)
        else:
            raise Fault(line, _NOT_UNDERSTOOD)

    def _unpack(self, targets: Token, source: str) -> None:
        """[PQ, PV, ...] = idx_bus"""
        lines = (line.partition("%")[0].partition("...")[0] for line in targets.text[1:-1].split("\n"))
        names = " ".join(lines).replace(",", " ").split()
        numbers = _INDEXES.get(source, {}).values()
        plain = all(name == "~" or (name.isidentifier() and name.lower() != self.struct) for name in names)
        if not 0 < len(names) <= len(numbers) or not plain:
            raise Fault(targets.line, _NOT_UNDERSTOOD)
        self._set_numbers(names, numbers, targets.line)

    def _set_numbers(self, names: Iterable[str], numbers: Iterable[int], line: int) -> None:
        for name, number in zip(names, numbers, strict=False):
            self.scope.variables[name] = Variable(np.array([[float(number)]]), line)

    def _assign(self, statement: Statement, split: int) -> None:
        name, *rest = statement.tokens
        variables = self.scope.variables
        try:
            if name.text.rpartition(".")[2].lower() in self.skipped:
                raise Fault(name.line, f"{name.text} is not read, so nothing can be computed from it")
            if split == 1:
                variables[name.text] = self._evaluate(rest[1:], name.line, bool(statement.heading))
                variables[name.text].heading = statement.heading
            else:
                self._assign_part(name, rest)
        except Fault as fault:
            variables[name.text] = Variable(Fault(fault.line, fault.message), name.line)

    def _evaluate(self, found: list[Token], line: int, is_headed: bool) -> Variable:
        if len(found) == 1:
            token = found[0]
            if token.kind == "text":
                return Variable(token.text[1:-1], line)
            in_braces = token.text.startswith("{")
            if in_braces and (strings := texts(token)) is not None:
                return Variable(strings, line)
            if token.kind == "table":
                numbers = without_texts(token) if in_braces or is_headed else token
                matrix, row_lines = evaluate_table(numbers, self.scope)
                return Variable(matrix, line, row_lines, lost_texts=numbers != token)
        matrix = Expression(found, self.scope, line).whole()
        self.scope.spend(matrix.size, line)
        return Variable(matrix.copy(), line)

    def _assign_part(self, name: Token, rest: list[Token]) -> None:
        """name(rows, columns) = value"""
        matrix = self.scope.matrix(name)
        expression = Expression(rest, self.scope, name.line)
        rows, columns = expression.subscripts(matrix)
        expression.expect("=")
        value = expression.whole()
        shape = rows.size, columns.size
        if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise Fault(name.line, "the two sides of = differ in size; rows cannot be added or deleted this way")
        if matrix.dtype == bool and value.dtype != bool:
            self.scope.spend(matrix.size, name.line)
            matrix = self.scope.variables[name.text].value = matrix.astype(float)
        matrix[rows, columns] = value.reshape(shape if value.size != 1 else ()).copy()
