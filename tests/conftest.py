import jax
import pytest

from jaxrel.backends import xla
from jaxrel.cli.main import main
from tests.support.compilations import QUICK_OPTIONS


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def quick_compile(monkeypatch):
    for name, value in QUICK_OPTIONS.items():
        monkeypatch.setitem(xla.CPU_OPTIONS, name, value)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder, capsys):
    """Runs a command in an empty folder; gives its exit status and all that it printed."""

    def run(*arguments):
        try:
            main([str(argument) for argument in arguments])
            status = 0
        except SystemExit as exit_:
            status = exit_.code or 0
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run
