import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")


@pytest.fixture(scope="module")
def cube():
    grid = {"lambda": np.geomspace(1e-7, 1e-2, 12), "mu": np.linspace(0.1, 1, 10)}
    names = ["mttf", "unreliability", "steady_probability"]
    return jaxrel.sweep("duplex", names, grid=grid, times=np.linspace(1, 50, 7), wrt="all")


def test_curves_have_log_axes_and_units(cube):
    [axes] = jaxrel.plot(cube, "mttf", select={"mu": [0.1, 1]}).axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert "[h]" in axes.get_ylabel()
    assert "[1/h]" in axes.get_xlabel()
    assert_close(axes.lines[1].get_ydata(), cube.mttf.sel(mu=1))


def test_the_chart_follows_the_shape(cube):
    point = {"lambda": 1e-7, "mu": 0.1}
    assert_close(jaxrel.plot(cube, "mttf").axes[0].collections[0].get_array(), cube.mttf.T)
    assert jaxrel.plot(cube, "unreliability", select=point).axes[0].get_xlabel() == "time [h]"
    assert len(jaxrel.plot(cube, "steady_probability", select=point).axes[0].patches) == 3
    [tornado] = jaxrel.plot(cube, "mttf", select=point).axes
    assert [label.get_text() for label in tornado.get_yticklabels()][:2] == [
        "lambda",
        "1 - coverage",
    ]
    assert tornado.patches[0].get_width() == pytest.approx(-1, rel=1e-3)


@pytest.mark.parametrize(
    ("suffix", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_files_from_the_command_line(cli, folder, cube, suffix, mark):
    cube.to_netcdf("cube.nc", engine="h5netcdf")
    assert cli("plot", "cube.nc", "-m", "mttf", "--kind", "surface", "-o", f"a.{suffix}")[0] == 0
    assert (folder / f"a.{suffix}").read_bytes().startswith(mark)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": "mtf"}, "Did you mean 'mttf'"),
        ({"select": {"mu": 5}}, "outside the cube's range"),
        ({"select": {"nu": 5}}, "Did you mean 'mu'"),
        ({"select": {"mu": 1}, "kind": "heatmap"}, "too few"),
        ({"measures": "mttf", "out": "a.doc"}, "must end in"),
    ],
)
def test_mistakes(cube, options, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.plot(cube, **options)
