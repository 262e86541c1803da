"""A procedure as machine code, which runs one history after another."""

import ctypes
import itertools
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.native.machine import host_target, machine_for
from jaxrel.solvers.simulation.procedure import Block, Cell, Memory, Procedure, Step, Value

_TYPES = {"f": "double", "i": "i64", "b": "i1"}
# For reals, and for integers or truth values.
_INSTRUCTIONS = {
    "add": ("fadd", "add"),
    "add_any": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "div": ("fdiv", "sdiv"),
    "and": ("", "and"),
    "or": ("", "or"),
    "xor": ("", "xor"),
    "shift_left": ("", "shl"),
    "shift_right_logical": ("", "lshr"),
    "eq": ("fcmp oeq", "icmp eq"),
    "ne": ("fcmp une", "icmp ne"),
    **{x: (f"fcmp o{x}", f"icmp s{x}") for x in ("lt", "le", "gt", "ge")},
}
_FUNCTIONS = {
    **{x: f"llvm.{x}.f64" for x in ("exp", "log", "sqrt", "floor")},
    **{x: x for x in ("log1p", "expm1", "erfc", "lgamma")},
    "abs": "llvm.fabs.f64",
}
_CONVERSIONS = {"fi": "fptosi", "if": "sitofp", "bf": "uitofp", "bi": "zext"}
_BY_CHANCE = "!unpredictable !{}"  # so that a select does not become a branch
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * 3)


def _is_variable(memory: Memory) -> bool:
    return isinstance(memory, Cell) and memory.holder == "each"


class _Writer:
    """The LLVM code of one history."""

    def __init__(self, procedure: Procedure) -> None:
        self.lines: list[str] = []
        self._numbers = itertools.count()
        self._names = {procedure.argument: "%history"}
        self.addresses = {x: f"%m{k}" for k, x in enumerate(procedure.memories)}
        for memory in filter(_is_variable, procedure.memories):
            kind, address = self._stored_type(memory), self.addresses[memory]
            self.lines += [
                f"{address} = alloca {kind}",
                f"store {kind} zeroinitializer, ptr {address}",
            ]
        self._write(procedure.body)

    @staticmethod
    def _stored_type(memory: Memory) -> str:
        return "i8" if memory.dtype.kind == "b" else _TYPES[memory.dtype.kind]

    def _emit(self, code: str) -> str:
        self.lines.append(f"{(name := f'%v{next(self._numbers)}')} = {code}")
        return name

    def _text(self, value: Value) -> str:
        if value.constant is None:
            return self._names[value]
        if value.dtype.kind == "f":
            return f"0x{struct.pack('>d', value.constant).hex()}"
        return str(int(value.constant))

    def _as(self, value: Value, kind: str) -> str:
        text, own = self._text(value), value.dtype.kind
        if own == kind:
            return text
        if kind == "b":
            return self._emit(
                f"{_INSTRUCTIONS['ne'][own != 'f']} {_TYPES[own]} {text}, zeroinitializer"
            )
        return self._emit(f"{_CONVERSIONS[own + kind]} {_TYPES[own]} {text} to {_TYPES[kind]}")

    def _write(self, statements: Sequence[Step | Block]) -> None:
        for statement in statements:
            if isinstance(statement, Block):
                self._block(statement)
            elif "memory" in statement.params:
                self._access(statement)
            else:
                self._names[statement.outputs[0]] = self._result(statement)

    def _block(self, block: Block) -> None:
        head, body, after = (f"b{next(self._numbers)}" for _ in range(3))
        self.lines += [f"br label %{head}", f"{head}:"]
        self._write(block.head or ())
        self.lines += [
            f"br i1 {self._text(block.condition)}, label %{body}, label %{after}",
            f"{body}:",
        ]
        self._write(block.body)
        self.lines += [f"br label %{after if block.head is None else head}", f"{after}:"]

    def _access(self, step: Step) -> None:
        memory, (place, *stored) = step.params["memory"], step.inputs
        kind, is_flag = self._stored_type(memory), memory.dtype.kind == "b"
        address = self._emit(
            f"getelementptr inbounds {kind}, ptr {self.addresses[memory]}, i64 {self._text(place)}"
        )
        if stored:
            text = self._as(stored[0], memory.dtype.kind)
            text = self._emit(f"zext i1 {text} to i8") if is_flag else text
            self.lines.append(f"store {kind} {text}, ptr {address}")
        else:
            text = self._emit(f"load {kind}, ptr {address}")
            self._names[step.outputs[0]] = self._emit(f"trunc i8 {text} to i1") if is_flag else text

    def _result(self, step: Step) -> str:
        name, own = step.primitive.name, step.inputs[-1].dtype.kind
        kind, (first, *rest) = _TYPES[own], map(self._text, step.inputs)
        if name in _INSTRUCTIONS:
            return self._emit(f"{_INSTRUCTIONS[name][own != 'f']} {kind} {first}, {rest[0]}")
        if name in _FUNCTIONS:
            return self._emit(f"call double @{_FUNCTIONS[name]}(double {first})")
        match name:
            case "convert_element_type" | "stop_gradient" | "copy" | "broadcast_in_dim":
                return self._as(step.inputs[0], step.outputs[0].dtype.kind)
            case "bitcast_convert_type":
                return self._emit(f"bitcast {kind} {first} to {_TYPES[step.outputs[0].dtype.kind]}")
            case "select_n":
                return self._emit(
                    f"select i1 {first}, {kind} {rest[1]}, {kind} {rest[0]}, {_BY_CHANCE}"
                )
            case "max" | "min":
                compare = _INSTRUCTIONS["gt" if name == "max" else "lt"][own != "f"]
                wins = self._emit(f"{compare} {kind} {first}, {rest[0]}")
                return self._emit(
                    f"select i1 {wins}, {kind} {first}, {kind} {rest[0]}, {_BY_CHANCE}"
                )
            case "neg":
                return self._emit(f"fneg double {first}" if own == "f" else f"sub i64 0, {first}")
            case "not":
                return self._emit(f"xor {kind} {first}, -1")
            case "square" | "integer_pow":
                power, found = step.params.get("y", 2), "1.0"
                for _ in range(abs(power)):
                    found = self._emit(f"{'fmul' if power > 0 else 'fdiv'} double {found}, {first}")
                return found
        raise NotImplementedError(f"a procedure cannot use {name}")


def _module_text(procedure: Procedure, passed: Sequence[Memory]) -> str:
    """Every array is an argument of its own, so that LLVM knows that none overlaps another."""
    writer = _Writer(procedure)
    parameters = ", ".join(f"ptr noalias {writer.addresses[x]}" for x in passed)
    loads = []
    for k, memory in enumerate(passed):
        offset = "%offset" if memory.holder == "result" else "0"
        loads += [
            f"%p{k} = getelementptr ptr, ptr %arrays, i64 {k}\n%q{k} = load ptr, ptr %p{k}",
            f"{writer.addresses[memory]} = getelementptr double, ptr %q{k}, i64 {offset}",
        ]
    declared = (
        f"declare double @{x}(double) memory(none) nounwind willreturn" for x in _FUNCTIONS.values()
    )
    return "\n".join(
        [
            *declared,
            f"define void @history(i64 %history, {parameters}) noinline nounwind {{",
            *writer.lines,
            "ret void\n}",
            "define void @run(ptr %arrays, i64 %first, i64 %count, i64 %width) nounwind {",
            "entry:\nbr label %turn\nturn:\n%row = phi i64 [0, %entry], [%next, %turn]",
            "%offset = mul i64 %row, %width\n%history = add i64 %first, %row",
            *loads,
            f"call void @history(i64 %history, {parameters})",
            "%next = add i64 %row, 1\n%more = icmp slt i64 %next, %count",
            "br i1 %more, label %turn, label %exit\nexit:\nret void\n}",
        ]
    )


class NativeProcedure:
    """It releases the GIL while it runs."""

    def __init__(self, procedure: Procedure) -> None:
        self._passed = [x for x in procedure.memories if not _is_variable(x)]
        target = host_target()
        machine = machine_for(target)
        module = llvm.parse_assembly(_module_text(procedure, self._passed))
        module.triple, module.data_layout = target.triple, str(machine.target_data)
        module.verify()
        # Most loops take one turn or two, so unrolling them would only take time.
        options = llvm.create_pipeline_tuning_options(2)
        options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self._entry = _SIGNATURE(self._engine.get_function_address("run"))

    def __call__(
        self,
        tables: Mapping[Memory, NDArray[Any]],
        lengths: Mapping[Memory, int],
        first: int,
        rows: NDArray[np.float64],
    ) -> None:
        """Add the results of the histories from `first` on to the rows."""

        def array_for(memory: Memory) -> NDArray[Any]:
            if memory.holder == "all":
                return np.ascontiguousarray(tables[memory], memory.dtype)
            return rows if memory.holder == "result" else np.empty(lengths[memory], memory.dtype)

        arrays = [array_for(memory) for memory in self._passed]
        addresses = np.array([x.ctypes.data for x in arrays], dtype=np.uintp)
        self._entry(addresses.ctypes.data, first, *rows.shape)
