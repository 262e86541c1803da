"""No command loses a file."""

import re
from pathlib import Path

import openpyxl
import pytest

import jaxrel
from jaxrel.cube.outputs import LEDGER

FANS = "from,to,rate\nok,failed,lam\nfailed,ok,2\n"
RUN = ("run", "model=fans.csv", "up=[ok]", "measures=[mttf]", "grid.lam=[0.3,3]")
COUNTS = "parameter,events,exposure\nlambda,{},1297\n"


@pytest.fixture(autouse=True)
def cubes(cli):
    Path("fans.csv").write_text(FANS)
    Path("counts.csv").write_text(COUNTS.format(12))
    assert cli(*RUN, "out=fans.nc")[0] == cli(*RUN[:-1], "params.lam=1", "out=other.nc")[0] == 0


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("export fans.nc", "fans.csv"),
        ("export fans.nc -o mine.xlsx", "mine.xlsx"),
        ("export duplex -o mine.prism", "mine.prism"),
        ("report fans.nc", "fans.html"),
        ("plot fans.nc", "fans.png"),
        ("check duplex --diagram mine.dot", "mine.dot"),
        ("check duplex --diagram mine.svg", "mine.svg"),
        ("fit duplex counts.csv", "counts.fit.json"),
        ("fit duplex counts.csv --plot mine.png", "mine.png"),
        pytest.param("reproduce zhu -o .", "zhu-pham-2019/README.md", marks=pytest.mark.slow),
    ],
)
def test_only_an_own_result_is_replaced(cli, command, name):
    (path := Path(name)).parent.mkdir(exist_ok=True)
    path.write_text(FANS)
    status, text = cli(*command.split())
    assert (status, path.read_text()) == (2, FANS)
    assert "--overwrite" in text
    assert cli(*command.split(), "--overwrite")[0] == cli(*command.split())[0] == 0
    path.write_bytes(edited := path.read_bytes() + b" ")
    assert (cli(*command.split())[0], path.read_bytes()) == (2, edited)


def test_the_result_of_another_input_is_kept(cli):
    Path("site2").mkdir()
    Path("site2/counts.csv").write_text(COUNTS.format(5))
    assert cli("fit", "duplex", "counts.csv")[0] == cli("export", "fans.nc", "-o", "a.csv")[0] == 0
    assert "is the result for duplex, counts.csv" in cli("fit", "duplex", "site2/counts.csv")[1]
    assert "is the result for fans.nc" in cli("export", "other.nc", "-o", "a.csv")[1]
    Path("counts.csv").write_text(COUNTS.format(13))
    assert cli("fit", "duplex", "counts.csv")[0] == 0
    assert jaxrel.load_fit("counts.fit.json").params["lambda"] == pytest.approx(13 / 1297)


def test_results_from_before_the_ledger(cli):
    """Programs that write their results again go on working."""
    writers = {"a.png": jaxrel.plot, "a.svg": jaxrel.plot, "a.pdf": jaxrel.plot}
    for name, write in (writers | {"fans.html": jaxrel.report}).items():
        for cube in ("other.nc", "fans.nc"):
            write(cube, out=name)
            Path(LEDGER).unlink()
    assert cli("report", "other.nc", "-o", "fans.html")[0] == 2
    assert cli("report", "fans.nc", "--target", "mttf > 1")[0] == 0


def test_python_keeps_a_file_that_is_no_result():
    with pytest.raises(jaxrel.JaxrelError, match="overwrite=True"):
        jaxrel.to_csv("fans.nc", "fans.csv")
    assert jaxrel.to_csv("fans.nc", "fans.csv", overwrite=True) == 2
    assert jaxrel.to_csv("other.nc", "fans.csv") == 1


def test_a_file_is_what_its_name_says(cli):
    assert cli("export", "fans.nc", "-o", "a.xlsx")[0] == 0
    rows = list(openpyxl.load_workbook("a.xlsx").active.values)
    assert rows == [("lam", "mttf", "status"), (0.3, 1 / 0.3, 0), (3, 1 / 3, 0)]
    for command in ("export fans.nc -o a.ods", "export duplex -o a.csv", "report fans.nc -o a.pdf"):
        assert cli(*command.split())[0] == 2


def test_no_writer_passes_the_guard_by():
    """The packages below write only cubes, parts and the records of jobs."""
    root = Path(jaxrel.__file__).parent
    writes = re.compile(
        r"atomically\(|savefig\((?!data)|write_bytes\(|\.save\(|open\(.[wa]|\bpath\.write_text"
    )
    for folder in ("analysis", "cli", "formats", "papers", "study", "views"):
        for path in (root / folder).rglob("*.py"):
            text = path.read_text(encoding="utf-8")
            assert not writes.search(text) or ".writing()" in text or path.name == "stored.py", path
