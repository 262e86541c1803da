"""LLVM: the processor to compile for, the loop over the points, and loading the code."""

import ctypes
import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from jaxrel.backends.native.library import library_code
from jaxrel.backends.native.operations import OPERATIONS

# run(columns, scalars, outputs, count, scratch, tables, halt). Columns and outputs are tables of
# addresses, and `count` is at least the number of lanes. The byte at `halt` can end the
# interpreter.
Entry = Callable[[int, int, int, int, int, int, int], None]
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64, *[ctypes.c_void_p] * 3)
_ARGUMENTS = (
    "ptr noalias %columns, ptr noalias %scalars, ptr noalias %outputs, i64 %count, "
    "ptr noalias %scratch, ptr noalias %tables, ptr %halt"
)


class Target(NamedTuple):
    """The processor that code is made for."""

    triple: str
    cpu: str
    features: str
    lanes: int


@cache
def host_target() -> Target:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features()
    lanes = 8 if features.get("avx512f") else 4 if features.get("avx") else 2
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features.flatten(), lanes)


def operation_code(operation: str, result: str, arguments: Sequence[str]) -> str:
    return _template(operation).format(result, *arguments)


@cache
def _template(operation: str) -> str:
    return re.sub(
        r"\b[RABC]\b", lambda x: "{" + str("RABC".index(x[0])) + "}", OPERATIONS[operation].code
    )


def splat_code(result: str, address: str) -> str:
    return f"""{result}.x = load double, ptr {address}
{result}.v = insertelement VEC poison, double {result}.x, i32 0
{result} = shufflevector VEC {result}.v, VEC poison, <LANES x i32> zeroinitializer"""


def row_code(result: str, table: str, row: object, kind: str = "double") -> str:
    """The address of the present points in one row of the columns or the outputs."""
    return f"""{result}.p = getelementptr ptr, ptr {table}, i32 {row}
{result}.r = load ptr, ptr {result}.p
{result} = getelementptr {kind}, ptr {result}.r, i64 %at"""


def byte_store_code(value: str, address: str) -> str:
    return f"""{address}.i = fptosi VEC {value} to <LANES x i32>
{address}.b = trunc <LANES x i32> {address}.i to <LANES x i8>
store <LANES x i8> {address}.b, ptr {address}, align 1"""


def any_lane_code(result: str, value: str) -> str:
    return f"""{result}.m = fcmp une VEC {value}, zeroinitializer
{result} = call i1 @llvm.vector.reduce.or.vLANESi1(MASK {result}.m)"""


def _flushing(triple: str) -> tuple[str, str, str]:
    """Subnormal numbers are slow, so they are taken for 0, as in XLA: how to declare that, to
    begin it and to end it."""
    if triple.startswith("x86_64"):
        return (
            "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)",
            """%old = alloca i32
%new = alloca i32
call void @llvm.x86.sse.stmxcsr(ptr %old)
%mode = load i32, ptr %old
%flushing = or i32 %mode, u0x8040
store i32 %flushing, ptr %new
call void @llvm.x86.sse.ldmxcsr(ptr %new)""",
            "call void @llvm.x86.sse.ldmxcsr(ptr %old)",
        )
    if triple.startswith(("aarch64", "arm64")):
        return (
            "declare i64 @llvm.aarch64.get.fpcr()\ndeclare void @llvm.aarch64.set.fpcr(i64)",
            """%mode = call i64 @llvm.aarch64.get.fpcr()
%flushing = or i64 %mode, u0x1000000
call void @llvm.aarch64.set.fpcr(i64 %flushing)""",
            "call void @llvm.aarch64.set.fpcr(i64 %mode)",
        )
    return "", "", ""


def _module_text(body: str, target: Target, routines: str) -> str:
    declared, begin, end = _flushing(target.triple)
    # The second vector overlaps the first, so that the rest lie within cache lines. The last
    # overlaps the one before, so nothing beyond the count is touched. Routines take too long for
    # the first overlap to pay.
    text = (
        "\n".join([declared, library_code(body), routines])
        + f"""
declare i1 @llvm.vector.reduce.or.vLANESi1(MASK)
declare i64 @llvm.smin.i64(i64, i64)
define internal void @points({_ARGUMENTS}) noinline alignstack(64) #0 {{
entry:
%last = sub i64 %count, LANES
%row = load ptr, ptr %outputs
%address = ptrtoint ptr %row to i64
%skew = lshr i64 %address, {63 if routines else 3}
br label %vector
vector:
%first = phi i64 [0, %entry], [%following, %finished]
%at = call i64 @llvm.smin.i64(i64 %first, i64 %last)
{body}
br label %finished
finished:
%done = add i64 %first, LANES
%beyond = add i64 %done, %skew
%excess = urem i64 %beyond, LANES
%following = sub i64 %done, %excess
%more = icmp slt i64 %done, %count
br i1 %more, label %vector, label %exit
exit:
fence seq_cst
ret void
}}
define void @run({_ARGUMENTS}) #0 {{
{begin}
call void @points({_ARGUMENTS})
{end}
ret void
}}
attributes #0 = {{ nounwind "prefer-vector-width"="512" "min-legal-vector-width"="512" }}
"""
    )
    for word, meaning in (
        ("VEC", "<LANES x double>"),
        ("BITS", "<LANES x i64>"),
        ("MASK", "<LANES x i1>"),
        ("ONES", "splat (double 1.0)"),
        ("SUFFIX", "vLANESf64"),
        ("LANES", str(target.lanes)),
    ):
        text = text.replace(word, meaning)
    return text


def object_code(body: str, target: Target, routines: str = "") -> bytes:
    """`body` is the LLVM code for the points from %at on. Only multiply-adds may be fused."""
    machine = machine_for(target)
    module = llvm.parse_assembly(_module_text(body, target, routines))
    module.triple, module.data_layout = target.triple, str(machine.target_data)
    module.verify()
    # The code is simple already; this puts variables in registers, and truth values in masks.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1)))
    return bytes(machine.emit_object(module))


def machine_for(target: Target) -> Any:
    known = llvm.Target.from_triple(target.triple)
    return known.create_target_machine(target.cpu, target.features, opt=2, jit=True)


def loaded(body: str, target: Target, routines: str = "") -> Entry:
    """A function that releases the GIL while it runs."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine_for(target))
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_code(body, target, routines)))
    engine.finalize_object()
    entry = _SIGNATURE(engine.get_function_address("run"))
    entry.engine = engine  # type: ignore[attr-defined]  # the code lives as long as its engine
    return entry
