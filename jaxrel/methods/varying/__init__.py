"""Chains that change with the time: in phases, or by rates and rewards that depend on it.

Each phase is a `Piece`, and a model without phases is one piece that never ends. A `Carrier` takes
a distribution through one piece, and `Piecewise` hands it on from each to the next.
"""
