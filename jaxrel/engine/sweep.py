"""The Python entry to the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import xarray as xr

from jaxrel.cube.reading import PathLike, open_cube
from jaxrel.engine import estimate
from jaxrel.engine.running import Run, run_in_memory, run_to_file
from jaxrel.engine.settings import Settings
from jaxrel.formats.loading import ModelLike
from jaxrel.study.arguments import make_study


def sweep(
    model: ModelLike,
    measures: Sequence[str | Mapping[str, str]] | Mapping[str, str] | str | None = None,
    *,
    params: Mapping[str, float | str] | None = None,
    grid: Mapping[str, Any] | None = None,
    points: Mapping[str, Any] | PathLike | None = None,
    one_at_a_time: Mapping[str, Any] | None = None,
    sample: Mapping[str, Any] | None = None,
    scenarios: Mapping[str, Any] | None = None,
    constants: Mapping[str, Any] | None = None,
    up: str | Sequence[Any] | None = None,
    initial: Any = None,
    durations: Mapping[str, Mapping[str, Any]] | None = None,
    top: str | None = None,
    properties: PathLike | Mapping[str, str] | Sequence[str] | None = None,
    times: Any = None,
    levels: Any = None,
    wrt: Sequence[str] | str | None = None,
    hessian: bool = False,
    simulate: Mapping[str, Any] | None = None,
    name: str | None = None,
    description: str | None = None,
    targets: Sequence[str] | str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    chunk_size: int | None = None,
    memory_gb: float | None = None,
    device: str = "auto",
    backend: str = "auto",
    method: str | Sequence[str] | None = None,
    compile_cache: PathLike | None = None,
    shards: int | None = None,
    shard: int | None = None,
    dtype: str = "float64",
    compress: bool = False,
    dry_run: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Evaluate measures, and their derivatives, at many parameter settings.

    Args:
        model: a Model, a bundled name or a path.
        measures: names, or expressions such as {"cost": "500 * failure_frequency"}. By default
            they are the MTTF and the long-run availability.
        params: fixed values. Parameters named nowhere keep their defaults.
        grid: name -> values, one dimension each.
        points: name -> equal-length columns, or a CSV file of them; on the dimension "point".
        one_at_a_time: name -> values, each varied while the others stay fixed; on "point".
        sample: {"method", "n", "seed", "distributions"}; drawn points, on "point". Without
            distributions, those of an Open-PSA model's deviates.
        scenarios: label -> overrides, on the dimension "scenario".
        constants: name -> value, or a list of values to compare on a dimension of that name.
        up, initial, durations, top: as for `load_model`.
        properties: a PRISM property file, or {name: text}. Each becomes a variable of the cube.
        times: for the measures over time, in any order.
        levels: the downtimes that downtime_exceedance is the chance of passing.
        wrt: the parameters to differentiate by, or "all".
        hessian: add their second derivatives, as d2_MEASURE.
        simulate: {"histories", "precision", "seed", "quantiles", "warm_up"}; estimate the measures
            from simulated histories, with standard errors as se_MEASURE.
        name, description: for the report.
        targets: such as ["downtime_per_year < 5 min", "SIL 2"]; the report says if they are met.
        out: the cube file to write; by default the result stays in memory. An interrupted
            sweep to a file resumes.
        overwrite: replace whatever is at `out`.
        chunk_size: the most points in one chunk of work.
        memory_gb: the memory to stay within; by default most of the machine's.
        device: "auto", "cpu" or "gpu". All local devices of that kind share the work.
        backend: "auto", "native" or "xla". "auto" is native on a CPU, for the kernels it takes.
        method: the method to insist on, or a list of them. By default each point gets the
            quickest one that is accurate there.
        compile_cache: a folder that keeps XLA's compiled programs between processes.
        shards, shard: compute only share `shard` (from 0) of `shards`, and return an empty
            Dataset. `jaxrel.merge(out)` joins the shares.
        dtype, compress: how the file stores its values: "float64" or "float32", and gzip or not.
        dry_run: print the size and an estimated time; they are the empty result's attributes.
        progress: show progress on standard error.

    It always computes in float64, and leaves the program's JAX settings alone.

    Example:
        >>> cube = jaxrel.sweep("duplex", ["mdt", {"cost": "100 * mdt"}], grid={"mu": [0.1, 0.5]})
        >>> cube.cost.round(6).values.tolist()
        [1000.0, 200.0]
    """
    study = make_study(
        model,
        measures,
        params=params,
        grid=grid,
        points=points,
        one_at_a_time=one_at_a_time,
        sample=sample,
        hessian=hessian,
        simulate=simulate,
        scenarios=scenarios,
        constants=constants,
        up=up,
        initial=initial,
        durations=durations,
        top=top,
        properties=properties,
        times=times,
        levels=levels,
        wrt=wrt,
        name=name,
        description=description,
        targets=targets,
        checks_points=out is not None or dry_run,
    )
    settings = Settings(
        overwrite,
        chunk_size,
        memory_gb,
        device,
        compile_cache,
        shards,
        shard,
        dtype,
        compress,
        dry_run,
        progress,
        backend,
        method,
    )
    path = None if out is None else Path(out).expanduser()
    if dry_run:
        return xr.Dataset(attrs=asdict(estimate.dry_run(Run(study, settings), path)))
    if path is None:
        return run_in_memory(study, settings)
    run_to_file(study, path, settings)
    return open_cube(path) if shard is None else xr.Dataset()
