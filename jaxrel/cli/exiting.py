"""How a command ends: with one line for a mistake or a signal, and the status to match."""

import os
import sys
from collections.abc import Callable

from jaxrel.cli.notices import notices_as_lines
from jaxrel.cli.stopping import Stopped, stopping_on_signals
from jaxrel.errors import JaxrelError

_USER_MISTAKE = 2
_KILLED_BY_SIGNAL = 128


def _has_left_work_behind() -> bool:
    if "jaxrel.backends.watching" not in sys.modules:  # then there is no need to import JAX
        return False
    from jaxrel.backends.compiling import is_compiling
    from jaxrel.backends.watching import is_still_solving

    return is_compiling() or is_still_solving()


def run_command(command: Callable[[], None]) -> None:
    try:
        with stopping_on_signals(), notices_as_lines():
            command()
        sys.stdout.flush()
    except JaxrelError as error:
        print(f"jaxrel: error: {error}", file=sys.stderr)
        sys.exit(_USER_MISTAKE)
    except MemoryError as error:
        print(f"jaxrel: error: out of memory. {error}".strip(), file=sys.stderr)
        sys.exit(_USER_MISTAKE)
    except Stopped as stop:
        advice = getattr(stop, "__notes__", ["Run the same command again to go on."])
        print(f"jaxrel: stopped by {stop}.", *advice, file=sys.stderr)
        if _has_left_work_behind():  # an ordinary exit would wait for it, or crash
            sys.stdout.flush()
            os._exit(_KILLED_BY_SIGNAL + stop.number)
        sys.exit(_KILLED_BY_SIGNAL + stop.number)
    except BrokenPipeError:
        # The reader, such as `head`, has gone; keep Python from complaining as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
