import json

import h5py
import numpy as np
import pytest
import xarray as xr

import jaxrel
from jaxrel.cube.checksum import fletcher32
from jaxrel.engine.tiles import TileSolver

pytestmark = pytest.mark.usefixtures("quick_compile")

MEASURES = ["mttf", "failure_mode_probability", "probability"]
COLUMNS = {"mu": [1, 2, 3, 4, 5], "lambda": [0.1, 0.2, 0.3, 0.4, 0.5]}


@pytest.mark.parametrize("design", [{}, {"grid": COLUMNS}, {"points": COLUMNS}])
def test_plain_readers_see_what_sweep_computed(folder, design):
    arguments = {"times": [0, 2], "wrt": ["mu", "coverage"], "chunk_size": 4, **design}
    jaxrel.sweep("duplex", MEASURES, out="deep/cube.nc", **arguments)
    with xr.open_dataset("deep/cube.nc") as cube:
        xr.testing.assert_equal(cube, jaxrel.sweep("duplex", MEASURES, **arguments))
        assert cube.d_probability.dims[-3:] == ("time", "state", "wrt")
        assert cube.mttf.attrs == {"long_name": "mean time to failure", "units": "h"}
        assert cube.status.attrs["flag_meanings"].split()[0] == "good"
        assert "first_failure" in cube.attrs["model_text"]
        assert json.loads(cube.attrs["study"])["measures"] == MEASURES
    with h5py.File("deep/cube.nc") as file:
        assert file.attrs["format_version"] == 1
    assert [path.name for path in (folder / "deep").iterdir()] == ["cube.nc"]


def test_only_overwrite_replaces_another_file(folder):
    held = jaxrel.sweep("duplex", "mttf", out="cube.nc")
    before = (folder / "cube.nc").read_bytes()
    jaxrel.sweep("duplex", "mttf", out="cube.nc")
    with pytest.raises(jaxrel.JaxrelError, match=r"another study.*overwrite=true"):
        jaxrel.sweep("duplex", "mttf", params={"mu": 9}, out="cube.nc")
    assert (folder / "cube.nc").read_bytes() == before
    replaced = jaxrel.sweep("duplex", "mttf", params={"mu": 9}, out="cube.nc", overwrite=True)
    assert replaced.mttf > held.mttf

    (folder / "notes.nc").write_text("my notes")
    with pytest.raises(jaxrel.JaxrelError, match="not a cube"):
        jaxrel.sweep("duplex", "mttf", out="notes.nc")
    assert (folder / "notes.nc").read_text() == "my notes"


def test_a_failed_run_leaves_no_cube(folder, monkeypatch):
    monkeypatch.setattr(TileSolver, "solve", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        jaxrel.sweep("duplex", "mttf", out="cube.nc")
    assert not [path for path in folder.iterdir() if path.is_file()]


@pytest.mark.parametrize("size", [1, 2, 8191, 8192, 300_001])
@pytest.mark.parametrize("fill", [0, 255, None])
def test_the_checksum_is_hdf5s(folder, size, fill):
    data = np.random.default_rng(size).integers(256, size=size, dtype=np.uint8)
    data[:] = data if fill is None else fill
    with h5py.File("plain.h5", "w") as file:
        stored = file.create_dataset("x", data=data, chunks=data.shape, fletcher32=True)
        assert stored.id.read_direct_chunk((0,))[1][-4:] == fletcher32(data).tobytes()
