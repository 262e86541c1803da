"""Three looped operations on sparse tables, as JAX primitives: `contract`, `sweep` and `eliminate`.

Their arrays have the entries on the first axis, and batch axes behind, which broadcast. Each has a
rule for XLA here, and a routine in the native back end. Only `contract` has a derivative of its
own. The other two serve to solve linear systems, whose derivatives are further solutions.
"""
