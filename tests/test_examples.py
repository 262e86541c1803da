"""Every public name has its arguments and an example in its docstring, and the example runs."""

import doctest
import inspect
import re
from pathlib import Path

import jax
import pytest

import jaxrel

PUBLIC = [name for name in jaxrel.__all__ if not name.startswith("__")]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_every_argument_and_an_example(name):
    thing = getattr(jaxrel, name)
    assert ">>>" in thing.__doc__
    if inspect.isfunction(thing):
        listed = re.findall(r"^    (\w+(?:, \w+)*):", inspect.getdoc(thing), re.MULTILINE)
        assert set(", ".join(listed).split(", ")) == set(inspect.signature(thing).parameters)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.usefixtures("folder", "quick_compile")
def test_the_example_runs(name):
    names = {"jaxrel": jaxrel, "jax": jax, "Path": Path}
    example = doctest.DocTestParser().get_doctest(
        getattr(jaxrel, name).__doc__, names, name, None, 0
    )
    assert doctest.DocTestRunner().run(example) == (0, len(example.examples))
