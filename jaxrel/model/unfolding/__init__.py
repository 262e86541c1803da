"""From a chain as its user wrote it to the chain that the solvers see.

Each step gives a state several copies, which all show as that state.
"""
