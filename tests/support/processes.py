import contextlib
import io
import multiprocessing
import subprocess
import sys
import time


def wait_for(condition, seconds=120, pause=0.002):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "jaxrel", *arguments], capture_output=True, text=True, **options
    )


def _quietly(arguments):
    from jaxrel.cli.main import main

    with contextlib.redirect_stdout(io.StringIO()):
        main(arguments)


def started(*arguments):
    """A real process that runs the command. It is forked with its imports done, to start fast."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["jaxrel.engine.sweep", "jaxrel.cli.run", "jaxrel.cli.show", "jaxrel.cli.main"]
    )
    process = context.Process(target=_quietly, args=(list(arguments),))
    process.start()
    return process
