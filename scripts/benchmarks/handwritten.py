"""MTTF and its four derivatives written by hand in Numba: about the machine's limit."""

import numba
import numpy as np


@numba.njit(parallel=True, fastmath={"contract", "arcp"}, error_model="numpy")
def standby_mttf(rates: np.ndarray, out: np.ndarray) -> np.ndarray:
    for k in numba.prange(rates.shape[1]):
        d1, e1, d2, e2 = rates[0, k], rates[1, k], rates[2, k], rates[3, k]
        fail = d1 + d2
        # Eliminate the states with two failed units, then those with one.
        r3, r4 = 1 / (fail + e2), 1 / (fail + e1)
        x1, x2 = d1 + d2 * fail * r3, d2 + d1 * fail * r4
        t1, t2 = 1 + d2 * r3, 1 + d1 * r4
        r1, r2 = 1 / (x1 + e1), 1 / (x2 + e2)
        stay = 1 / (d1 * x1 * r1 + d2 * x2 * r2)
        mttf = (1 + d1 * t1 * r1 + d2 * t2 * r2) * stay
        # The mean life from each state, less that from the start; and the time spent in each.
        m1, m2 = (t1 - x1 * mttf) * r1, (t2 - x2 * mttf) * r2
        m3, m4 = (1 + e2 * m1 - fail * mttf) * r3, (1 + e1 * m2 - fail * mttf) * r4
        s1, s2 = stay * d1 * r1, stay * d2 * r2
        s3, s4 = s1 * d2 * r3, s2 * d1 * r4
        both = -s3 * (mttf + m3) - s4 * (mttf + m4)
        out[0, k] = mttf
        out[1, k] = stay * m1 - s1 * (mttf + m1) + s2 * (m4 - m2) + both
        out[2, k] = -s1 * m1 + s4 * (m2 - m4)
        out[3, k] = stay * m2 - s2 * (mttf + m2) + s1 * (m3 - m1) + both
        out[4, k] = -s2 * m2 + s3 * (m1 - m3)
    return out
