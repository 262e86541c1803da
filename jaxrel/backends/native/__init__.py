"""The native back end: the jaxpr of one point, as machine code with a point in each vector lane.

`lowering` turns the jaxpr into a `dataflow` of single numbers. A short one is written out as LLVM
code by `straight`; any other becomes `tables` for the one loop in `interpreter`. A large chain's
`vectors` stay whole, and the interpreter hands them to looped `routines`. Nothing here knows
of models or measures.
"""
