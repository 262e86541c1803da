"""Batch reliability and sensitivity analysis of Markov models, in JAX.

The public names are those in `__init__.pyi`. They are imported on first use, so that commands
which need no JAX start at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
