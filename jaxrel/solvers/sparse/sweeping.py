"""The loop of Gauss-Seidel, compiled by LLVM. SciPy has none; SuperLU's triangular solve takes four
times as long, and PyAMG's loop holds the GIL."""

import ctypes
import threading
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from scipy import sparse

from jaxrel.solvers.sparse.numbers import Vector

# For `count` rows i, from `row` on by `step`: x[i] += data[k] * x[column[k]] for k from
# first[i] up to end[i].
_LOOP = """
define void @sweep(ptr %first, ptr %end, ptr %column, ptr %data, ptr %x,
                   i64 %row, i64 %step, i64 %count) {
entry:
  br label %rows
rows:
  %i = phi i64 [%row, %entry], [%next_i, %store]
  %left = phi i64 [%count, %entry], [%next_left, %store]
  %first_at = getelementptr i32, ptr %first, i64 %i
  %end_at = getelementptr i32, ptr %end, i64 %i
  %x_at = getelementptr double, ptr %x, i64 %i
  %k0 = load i32, ptr %first_at
  %k1 = load i32, ptr %end_at
  %own = load double, ptr %x_at
  %is_empty = icmp eq i32 %k0, %k1
  br i1 %is_empty, label %store, label %terms
terms:
  %k = phi i32 [%k0, %rows], [%next_k, %terms]
  %sum = phi double [%own, %rows], [%next_sum, %terms]
  %column_at = getelementptr i32, ptr %column, i32 %k
  %data_at = getelementptr double, ptr %data, i32 %k
  %j = load i32, ptr %column_at
  %other_at = getelementptr double, ptr %x, i32 %j
  %entry_k = load double, ptr %data_at
  %other = load double, ptr %other_at
  %term = fmul double %entry_k, %other
  %next_sum = fadd double %sum, %term
  %next_k = add nsw i32 %k, 1
  %is_last = icmp eq i32 %next_k, %k1
  br i1 %is_last, label %store, label %terms
store:
  %total = phi double [%own, %rows], [%next_sum, %terms]
  store double %total, ptr %x_at
  %next_i = add i64 %i, %step
  %next_left = sub i64 %left, 1
  %is_done = icmp eq i64 %next_left, 0
  br i1 %is_done, label %done, label %rows
done:
  ret void
}
"""
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, *[ctypes.c_int64] * 3)
_compiling = threading.Lock()


@cache
def _compiled() -> tuple[Any, Any]:
    """With the engine, which owns the code."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(_LOOP), machine)
    engine.finalize_object()
    return _SIGNATURE(engine.get_function_address("sweep")), engine


class Triangle:
    """The entries T of a square matrix below its diagonal, or those above."""

    def __init__(self, matrix: sparse.csr_array, is_lower: bool) -> None:
        size = matrix.shape[0]
        rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(matrix.indptr))
        kept = np.flatnonzero(matrix.indices < rows if is_lower else matrix.indices > rows)
        starts = np.searchsorted(kept, matrix.indptr).astype(np.int32)
        columns, data = matrix.indices.take(kept).astype(np.int32), matrix.data.take(kept)
        self._arrays = starts[:-1], starts[1:], columns, data.astype(float, copy=False)
        self._addresses = [x.ctypes.data for x in self._arrays]
        self._rows = (0, 1, size) if is_lower else (size - 1, -1, size)
        self.entries = sparse.csr_array((data, columns, starts), shape=matrix.shape)
        with _compiling:
            self._sweep = _compiled()[0]

    def solve(self, given: Vector) -> Vector:
        """(I - T)^-1 given."""
        found = np.array(given, dtype=float, order="C").reshape(self._rows[-1])
        self._sweep(*self._addresses, found.ctypes.data, *self._rows)
        return found
