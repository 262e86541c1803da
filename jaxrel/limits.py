"""The limit of each count that a user sets. docs/studies.md lists them."""

from jaxrel.errors import JaxrelError

MOST_STATES = 1_000_000  # and so the most units in a group
MOST_TRANSITIONS = 50_000_000
MOST_STAGED_STATES = 100_000  # with stages expanded; and so the most stages of an Erlang law
MOST_NODES = 4_000_000  # of a decision diagram, while it is built
MOST_TESTS_BETWEEN_OVERHAULS = 1_000_000
MOST_FITTED_PARAMETERS = 100
MOST_INSPECTED_STATES = 100  # each step of a fit takes dense matrix exponentials
MOST_COPIES = 10_000  # each adds 1e-16 to the rounding
MOST_SPARE_COPIES = 300  # or as few needed
MOST_COMMON_CAUSES = 10_000  # events of one group
MOST_LISTED_CUT_SETS = 100_000
MOST_JOINT_STATES = 20_000
MOST_LEVELS = 2000  # of a throughput
MOST_PHASES = 100  # each is a part of the program that is compiled
MOST_SQUARED_IN_PHASES = 400  # states; a larger chain is taken through its phases in steps
MOST_STATES_FOR_SPREADS = 2000  # each result takes some 10,000 sparse solutions
MOST_LEVELS_OF_DOWNTIME = 10_000
MOST_STARTS = 20_000  # of a nested property or a filter; each takes a solution
MOST_STATES_OF_A_MODULE = 100_000  # of a dynamic fault tree
MOST_UNCERTAIN_EVENTS = 14  # in such a module; each doubles its starts
MOST_ERLANG_PHASES = 1000  # of such a tree's event
MOST_TIMES = 1_000_000
MOST_HISTORIES = 1_000_000_000_000
MOST_KEPT_HISTORIES = 10_000_000  # for quantiles
MOST_MODELS = 10_000  # in one study; each is built and compiled on its own
MOST_SCENARIOS = 100_000
MOST_AXIS_VALUES = 1_000_000_000
MOST_POINTS = 1 << 60
MOST_CHUNKS = 10_000_000
MOST_SHARDS = 100_000


def check_count(
    count: float, most: int, what: str, key: tuple[str, ...] = (), advice: str = ""
) -> None:
    if count > most:
        shown = f"{count:,.0f}" if count < 1e15 else "over 1e15"
        raise JaxrelError(f"{what}: {shown} is above the limit of {most:,}. {advice}".strip(), key)
