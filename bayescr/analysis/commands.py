"""What each command of the command line does. Each returns its exit code."""

import argparse
import sys
from contextlib import AbstractContextManager, nullcontext
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, cast

from bayescr._display import blocks_of, table_text
from bayescr.errors import DataError, ModelError, quietly
from bayescr.io.output import check_target, write_file

if TYPE_CHECKING:
    from bayescr.inference.parallel.executors import Workers
    from bayescr.io.building.build import Result
    from bayescr.io.layout.table import Layout
    from bayescr.models.base import Model
    from bayescr.results.fit import Fit
    from bayescr.results.mle import MLEFit


def _given(arguments: argparse.Namespace, group: str) -> dict[str, object]:
    """Return the flags that were given in a group, such as "read", as Python's arguments."""
    prefix = f"{group}."
    return {
        name.removeprefix(prefix): value
        for name, value in vars(arguments).items()
        if name.startswith(prefix) and value is not None
    }


def _read(arguments: argparse.Namespace) -> tuple["Result", list["Layout"]]:
    """Read the files, and return their layouts too."""
    from bayescr.analysis import spatial
    from bayescr.io.reader import read, read_with_layouts

    options = _given(arguments, "read")
    if spatial.is_spatial(arguments.file, options):
        return spatial.read_study(arguments.file, options), []
    if arguments.command == "fit":  # There, --effort may be meant for the model.
        vars(arguments)["model.effort"] = options.pop("effort", None)
    spatial.refuse_spatial_options(options, list(signature(read).parameters))
    return read_with_layouts(arguments.file, options)


def inspect(arguments: argparse.Namespace) -> int:
    """Show the file's layout, what was read, its m-array and its goodness of fit."""
    from bayescr.classical.goodness import goodness_of_fit
    from bayescr.classical.jolly import jolly_seber_estimates
    from bayescr.data.base import Data, column_names
    from bayescr.data.counts import MArray
    from bayescr.data.findings import display_line, findings_of_table
    from bayescr.data.histories import CaptureHistories
    from bayescr.data.readings import for_display

    data, layouts = _read(arguments)
    for layout in layouts:
        print(*layout.describe(), "", sep="\n")
    if not isinstance(data, Data):
        print(*map(display_line, findings_of_table(data)), table_text(data), sep="\n")
        print(f"\nJolly-Seber estimates\n{table_text(jolly_seber_estimates(data))}")
        return 0
    print(data)
    if len(data.readings):
        print(f"\nHow the values were read\n{table_text(for_display(data.readings), None)}")
    if any(layout.form == "removals" for layout in layouts):
        return 0  # No animal is released, so there is no m-array.
    if isinstance(data, CaptureHistories):
        frame = data.frame.drop(columns=["ch", "freq"])
        column_names(arguments.by, list(frame))
    try:
        if isinstance(data, CaptureHistories):
            print(f"\nm-array\n{table_text(data.marray(arguments.by).to_frame())}")
        if isinstance(data, CaptureHistories | MArray):
            table = goodness_of_fit(data, arguments.by)
            print(f"\nGoodness of fit\n{table_text(table.drop(columns='suggests'), None)}")
            for test, text in table["suggests"][table["suggests"] != ""].items():
                print(f"{test if isinstance(test, str) else ' '.join(test)} suggests {text}")
    except DataError as error:
        print(f"\nNo m-array or goodness of fit: {error}")
    return 0


def fit(arguments: argparse.Namespace) -> int:
    """Fit one model, and print or keep the result."""
    from bayescr.analysis.rescue import rescuing
    from bayescr.selection.sets import fitting_task

    for path in filter(None, (arguments.save, arguments.report)):
        check_target(path, arguments.overwrite)
    data, _ = _read(arguments)
    model = _model(arguments, data)
    sampling = _given(arguments, "fit")
    method = str(sampling.pop("method")) if "method" in sampling else None
    unused = sampling.keys() - {"seed", "c_hat", "starts"}
    if method == "mle" and unused:
        raise ModelError(
            f"--{min(unused)} is for sampling. Remove it, or --mle.", code="option-does-not-apply"
        )
    print(*(block for block in blocks_of(model.data) if isinstance(block, str)), sep="\n")
    with quietly():
        result = fitting_task(model, method, sampling, not arguments.quiet)()
    if arguments.save:  # Before anything else can fail.
        from bayescr.results.saving import file_content

        content = file_content(result.core)
        try:
            with rescuing(content, arguments.save.name):
                write_file(arguments.save, content, arguments.overwrite)
        except (OSError, DataError):
            _show(result)
            raise
    _show(result)
    if arguments.save:
        print(f"\nSaved {arguments.save}")
    if arguments.report:
        print(f"\nWrote {result.report(arguments.report, overwrite=arguments.overwrite)}")
    return 0


def _model(arguments: argparse.Namespace, data: "Result") -> "Model":
    """Make the model that the flags describe."""
    from bayescr.analysis.file import model_named, read_process
    from bayescr.analysis.spatial import mask_from
    from bayescr.io.time_covariates import read_time_covariates
    from bayescr.models.base import made
    from bayescr.models.registry import argument_names

    options = _given(arguments, "model")
    time_covariates = options.get("time_covariates")
    if isinstance(time_covariates, Path):
        options["time_covariates"] = read_time_covariates(time_covariates)
    if mask := _given(arguments, "mask"):
        options["mask"] = mask_from(mask, Path, "the mask")
    process = options.pop("process", None)
    kind = model_named(arguments.model or ("Multievent" if process else None), data, "--model")
    known = argument_names(kind)
    if isinstance(process, Path):
        options |= read_process(process)
    if "formulas" in known:
        named = [name for name in options if name not in known]
        formulas = cast(dict[str, object], options.setdefault("formulas", {}))
        formulas |= {name: options.pop(name) for name in named if isinstance(options[name], str)}
    else:  # Each formula is then an argument of its own.
        options |= cast(dict[str, object], options.pop("formulas", {}))
    unused = set(options) - set(known)
    if unused:
        raise ModelError(
            f"--{min(unused)} does not apply to {kind.__name__}. Remove it, or change --model.",
            code="option-does-not-apply",
        )
    # One flag settles the doubts about the data and those about the model.
    accept = _given(arguments, "read").get("accept")
    if accept and "accept" in known:
        options["accept"] = accept
    return made(kind, data, options)


def _show(result: "Fit | MLEFit") -> None:
    """Print a fit with its real values and abundance, and then warn of any doubts about it."""
    problem = result.core.problem
    print(f"\n{result}")
    for name, title in problem.titles.items():
        if len(problem.reals(name).frame) <= 200:
            print(f"\n{title} ({name})\n{table_text(result.reals(name), None)}")
    if problem.abundance:
        print(f"\nAbundance\n{table_text(result.abundance(), None)}")
    result.core.warn(about_data=False)


def _client(address: str | None) -> AbstractContextManager["Workers"]:
    """Connect to the Dask scheduler at an address, if one is given."""
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ModelError(
            "--scheduler needs Dask. Install bayescr with its [dask] extra.", code="no-scheduler"
        ) from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ModelError(
            f"No Dask scheduler answers at {address} ({error}). Start it first.",
            code="no-scheduler",
        ) from None


def run(arguments: argparse.Namespace) -> int:
    """Run an analysis file."""
    from bayescr.analysis.file import read_analysis
    from bayescr.analysis.run import run_analysis

    analysis = read_analysis(arguments.analysis)
    out = arguments.out or Path("results", arguments.analysis.stem)
    with _client(arguments.scheduler) as executor:
        failures = run_analysis(analysis, out.expanduser(), print, executor, not arguments.quiet)
    for name, why in failures.items():
        print(f"error: {name} failed: {why}", file=sys.stderr)
    return int(bool(failures))


def example(arguments: argparse.Namespace) -> int:
    """Write out an example analysis file."""
    from bayescr.analysis.examples import example_text

    text = example_text(arguments.name)
    path = arguments.out or Path(arguments.name).with_suffix(".toml")
    write_file(path, text.encode(), arguments.overwrite)
    print(f"Wrote {path}. Run it with: bayescr run {path}")
    return 0
