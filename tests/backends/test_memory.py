import pytest

from jaxrel.backends import memory


@pytest.fixture(autouse=True)
def cgroups(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE", "CPUS_PER_TASK"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)


@pytest.mark.parametrize(
    ("line", "root", "name"),
    [
        ("0::/job/step", ".", "memory.max"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes"),
    ],
)
def test_the_limit_is_the_least_above_the_process(tmp_path, line, root, name):
    (tmp_path / "own").write_text(f"7:cpu,cpuacct:/other\n{line}\n")
    (tmp_path / root / "job" / "step").mkdir(parents=True)
    for folder, limit in ((".", "9000000"), ("job", "1000000"), ("job/step", "max")):
        (tmp_path / root / folder / name).write_text(limit)
    assert memory.memory_budget() == 800_000


def test_a_grant_for_each_cpu(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert memory.memory_budget() == 0.8 * 300 * 2**20
