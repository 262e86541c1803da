"""The families of methods, as a study names them and a cube records them."""

from typing import Literal, get_args

# A cube has one bit for each, in this order. So a new one goes last.
Family = Literal[
    "elimination",
    "elimination_on_germs",
    "discounted_elimination",
    "iteration",
    "quadrature",
    "uniformisation",
    "squaring",
    "sparse_steps",
    "embedded_chain",
    "periodic",
    "laplace_inversion",
    "decision_diagram",
    "resolvent_series",
    "collocation",
    "simulation",
]
BITS: dict[str, int] = {name: 1 << k for k, name in enumerate(get_args(Family))}
