"""Functions that the operations call, as LLVM code."""

import math
import struct

from jaxrel.backends.native.operations import INTRINSICS, LIBRARY

_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first has 32 bits
_EXP_DEGREE = 13  # (log(2) / 2)^14 / 14! is 4e-18
_ROUNDER = 1.5 * 2.0**52  # a sum with this is rounded to a whole number, which its low bits hold


def constant_code(number: float) -> str:
    return f"splat (double 0x{struct.pack('>d', number).hex()})"


def library_code(body: str) -> str:
    """What `body` needs."""
    declared = [
        f"declare VEC @llvm.{x}.SUFFIX({', '.join(['VEC'] * n)})" for x, n in INTRINSICS.items()
    ]
    called = [_each_lane(name, n) for name, n in LIBRARY.items() if f"@each.{name}(" in body]
    return "\n".join([*declared, *called, *[_exponential()] * ("@exp.lanes(" in body)])


def _exponential() -> str:
    """exp(x) = 2^n exp(r) in all lanes at once, as every uniformisation starts with it.

    The power is applied in two halves, so that it overflows and underflows as it should.
    """
    lines = [
        f"%p{_EXP_DEGREE} = bitcast VEC {constant_code(1 / math.factorial(_EXP_DEGREE))} to VEC"
    ]
    for k in reversed(range(_EXP_DEGREE)):
        lines.append(f"%q{k} = fmul contract VEC %p{k + 1}, %r")
        lines.append(f"%p{k} = fadd contract VEC %q{k}, {constant_code(1 / math.factorial(k))}")
    polynomial = "\n".join(lines)
    return f"""define internal VEC @exp.lanes(VEC %given) #0 {{
%below = call VEC @llvm.minimum.SUFFIX(VEC %given, VEC {constant_code(800)})
%x = call VEC @llvm.maximum.SUFFIX(VEC %below, VEC {constant_code(-800)})
%turns = fmul VEC %x, {constant_code(1 / math.log(2))}
%shifted = fadd VEC %turns, {constant_code(_ROUNDER)}
%n = fsub VEC %shifted, {constant_code(_ROUNDER)}
%high = fmul VEC %n, {constant_code(_LOG_2_HIGH)}
%low = fmul VEC %n, {constant_code(_LOG_2_LOW)}
%rough = fsub VEC %x, %high
%r = fsub VEC %rough, %low
{polynomial}
%bits = bitcast VEC %shifted to BITS
%biased = add BITS %bits, splat (i64 2046)
%both = and BITS %biased, splat (i64 4095)
%half = lshr BITS %both, splat (i64 1)
%rest = sub BITS %both, %half
%first.bits = shl BITS %half, splat (i64 52)
%second.bits = shl BITS %rest, splat (i64 52)
%first = bitcast BITS %first.bits to VEC
%second = bitcast BITS %second.bits to VEC
%part = fmul VEC %p0, %first
%result = fmul VEC %part, %second
ret VEC %result
}}"""


def _each_lane(name: str, arity: int) -> str:
    names = "ab"[:arity]
    taken = "\n".join(f"%{x}.x = extractelement VEC %{x}, i32 %k" for x in names)
    return f"""declare double @{name}({", ".join(["double"] * arity)})
define internal VEC @each.{name}({", ".join(f"VEC %{x}" for x in names)}) #0 {{
entry:
br label %lane
lane:
%k = phi i32 [0, %entry], [%next, %lane]
%before = phi VEC [poison, %entry], [%after, %lane]
{taken}
%y = call double @{name}({", ".join(f"double %{x}.x" for x in names)})
%after = insertelement VEC %before, double %y, i32 %k
%next = add i32 %k, 1
%more = icmp slt i32 %next, LANES
br i1 %more, label %lane, label %done
done:
ret VEC %after
}}"""
