"""What the jaxhydro that is imported offers to programs, as data.

To record a release, run this at its commit: `python tests/interface.py`. It writes
`tests/released/VERSION.json`, which is never written again. To cover something new, add it to
`results`, under a test of the release.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
import tempfile
import typing
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import typer
import xarray as xr

import jaxhydro as jh
from jaxhydro import cli

TESTS = Path(__file__).resolve().parent
RELEASE = tuple(map(int, jh.__version__.split(".")[:2]))


def declarations():
    """All that can be found without computing: arguments, fields in order, and other names."""
    found = {"arguments": {}, "fields": {}, "names": {}}
    _declare(found, "jh", jh)
    root = typer.main.get_command(cli.app)
    found["arguments"]["jaxhydro"] = _options(root)
    for name, command in root.commands.items():
        found["arguments"][f"jaxhydro {name}"] = _options(command)
    return found


def _declare(found, path, value):
    if inspect.ismodule(value):
        found["names"][path] = sorted(value.__all__)
        for name in found["names"][path]:
            _declare(found, f"{path}.{name}", getattr(value, name))
    elif inspect.isclass(value):
        if not issubclass(value, Exception):
            found["arguments"][path] = _arguments(value)
        _declare_class(found, path, value)
    elif callable(value):
        found["arguments"][path] = _arguments(value)
        _declare_class(found, f"{path}()", _hints(inspect.unwrap(value)).get("return"))


def _declare_class(found, path, kind):
    """A class that has no public name goes by the call or the field that gives it."""
    if not (inspect.isclass(kind) and kind.__module__.startswith("jaxhydro.")):
        return
    if any(path != name and kind is each for name, each in _public_classes()):
        found["names"][path] = [f"is {kind.__name__}"]
        return
    is_data = dataclasses.is_dataclass(kind)
    fields = [x.name for x in dataclasses.fields(kind)] if is_data else getattr(kind, "_fields", ())
    fields = [name for name in fields if not name.startswith("_")]
    bases = [each for each in kind.__mro__[:-1] if each.__module__ == "builtins"]
    inherited = {name for base in bases for name in dir(base)}
    members = [x for x in dir(kind) if not x.startswith("_") and x not in {*fields, *inherited}]
    found["names"][path] = [*members, *(f"is {base.__name__}" for base in bases[:1])]
    found["fields"][path] = fields
    for name in members:
        if inspect.isroutine(method := getattr(kind, name)):
            found["arguments"][f"{path}.{name}"] = _arguments(method)
    for name in fields:
        _declare_class(found, f"{path}.{name}", _hints(kind).get(name))


def _public_classes(path="jh", module=jh):
    for name in module.__all__:
        if inspect.isclass(value := getattr(module, name)):
            yield f"{path}.{name}", value
        elif inspect.ismodule(value):
            yield from _public_classes(f"{path}.{name}", value)


def _hints(value):
    try:
        return typing.get_type_hints(value)
    except NameError:  # a name that is imported only for the type checker
        return {}


def _arguments(function):
    """As they are written in Python, without annotations: `["flows", "*", "cycles=1"]`."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        if each.name == "self" or each.name.startswith("_"):
            continue
        if each.kind is each.KEYWORD_ONLY and "*" not in listed:
            listed.append("*")
        name = {
            each.POSITIONAL_ONLY: f"/{each.name}",
            each.VAR_POSITIONAL: "*args=()",
            each.VAR_KEYWORD: "**kwargs={}",
        }.get(each.kind, each.name)
        listed.append(name if each.default is each.empty else f"{name}={each.default!r}")
    return listed


def _options(command):
    """In the form of `_arguments`, with flags as keywords. What may be repeated ends in '...'."""
    positional, flags = [], []
    for each in command.params:
        tail = "..." if each.multiple or each.nargs < 0 else ""
        tail += "" if each.required else f"={each.default!r}"
        if each.param_type_name == "argument":
            positional.append(f"argument {len(positional) + 1}{tail}")
        else:
            flags += [flag + tail for flag in (*each.opts, *each.secondary_opts)]
    return [*positional, "*", *flags]


def results():
    """The keys, labels and columns of what calls and commands give, on a made-up record."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore", category=jh.InputWarning),
    ):
        found = defaultdict(set)
        for path, value in _run():
            _gather(found, path, value)
    return {"results": {path: sorted(names) for path, names in found.items()}}


def _run():
    dates = pd.date_range("1950-10", periods=480, freq="MS", name="month")
    logs = np.convolve(np.random.RandomState(0).randn(509), 0.3 * 0.7 ** np.arange(30), "valid")
    months = pd.Series(100 * np.exp(logs + 0.5 * np.sin(dates.month * np.pi / 6)), dates, name="a")
    months.round(3).to_csv("record.csv")
    months.resample("YS-OCT").sum().to_csv("totals.csv")

    sizes, reservoir = "--years 40 --realizations 40", "--yield 0.7 --capacity 500"
    commands = [
        "demo",
        "inspect record.csv --units acre-ft",
        "fit record.csv --units acre-ft -o model.npz",
        f"generate model.npz {sizes} -o flows.nc",
        "disaggregate totals.csv --record record.csv --units acre-ft -o parts.nc",
        "validate record.csv flows.nc --units acre-ft",
        f"storage flows.nc {reservoir}",
        f"storage model.npz {sizes} {reservoir}",
        f"sensitivity model.npz {sizes}",
    ]
    if RELEASE >= (0, 2):
        forecast = "forecast model.npz --history record.csv --realizations 40"
        commands += [
            f"{forecast} {reservoir} --initial 0.5",
            f"{forecast} --hindcast",
            "droughts record.csv flows.nc --units acre-ft --duration 12 --horizon 10",
            "select flows.nc --count 5 -o few.nc",
        ]
    for command in commands:
        yield f"jaxhydro {command} --json", _printed(command)

    record, fitted = jh.read("record.csv", units="acre-ft"), jh.load("model.npz")
    flows, scenario = jh.read_ensemble("flows.nc"), jh.Scenario(mean=-0.1)
    yield "jh.read()", record
    yield "jh.read_ensemble()", flows
    yield "jh.read_ensemble(parts)", jh.read_ensemble("parts.nc")
    yield "jh.generate(scenario)", jh.generate(fitted, 40, 40, scenario=scenario)
    with contextlib.closing(jh.blocks(fitted, 40, 40)) as blocks:
        yield "next(jh.blocks())", next(blocks)
    yield "jh.validate()", jh.validate(record, flows)
    yield "jh.storage()", jh.storage(flows, 0.7, capacity=500)
    yield "jh.sensitivity()", jh.sensitivity(fitted, years=40, realizations=40)
    if RELEASE >= (0, 2):
        yield "jh.example()", jh.example()
        yield "jh.generate(uncertainty)", jh.generate(fitted, 40, 40, uncertainty=True)
        yield "jh.forecast()", jh.forecast(fitted, record, realizations=40)
        yield "jh.hindcast()", jh.hindcast(fitted, record[:240], realizations=40)
        yield "jh.droughts()", jh.droughts(flows, record, durations=[12], horizon=10)
        yield "jh.select()", jh.select(flows, 5)
        yield "jh.storage(record)", jh.storage(flows, 0.7, capacity=500, record=record, levels=0.5)

    # Saved models stand for the other kinds, which then need no fitting.
    cores = {"markov": jh.markov, "joint": jh.joint, "disaggregation": jh.disaggregation}
    for file in sorted(TESTS.glob("io/version[12]/models/*.npz")):
        if RELEASE >= (0, 2) or "version1" in file.parts:
            saved = jh.load(file)
            yield f"jh.load({file.name}).summary()", saved.summary()
            yield f"jh.generate({file.name})", jh.generate(saved, 2, 8)
            if core := cores.get(file.stem.removesuffix("_paper")):
                made = jax.eval_shape(
                    partial(core.simulate, years=2), jh.keys(0, 1)[0], saved.model
                )
                yield f"simulate({file.name}).counts", made.counts


def _printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            cli.main([*command.split(), "--json"])
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"jaxhydro {command} ended with status {stop.code}") from None
    return json.loads(printed.getvalue())


def _gather(found, path, value):
    if isinstance(value, dict):
        found[path] |= set(value)
        for key, each in value.items():
            _gather(found, f"{path} {key}", each)
    elif isinstance(value, list):
        for each in value:
            _gather(found, f"{path}[]", each)
    elif isinstance(value, pd.DataFrame):
        found[f"{path}.columns"] |= set(value.columns)
        found[f"{path}.attrs"] |= set(value.attrs)
    elif isinstance(value, xr.DataArray | xr.Dataset):
        arrays = value.data_vars.values() if isinstance(value, xr.Dataset) else [value]
        found[path] |= {f"{each.name}[{', '.join(each.dims)}]" for each in arrays}
        found[f"{path}.coords"] |= set(value.coords)
        found[f"{path}.attrs"] |= set(value.attrs)


def breaks(released, offered):
    """A sentence for each way in which a program written for `released` could fail."""
    for section in offered:
        for path, old in released[section].items():
            if (new := offered[section].get(path)) is None:
                yield f"{path} is gone."
            elif section == "arguments":
                yield from (f"{path} {fault}." for fault in _faults(old, new))
            elif section == "fields":
                # A field may be renamed in its place, if its old name stays as a property.
                kept = offered["names"][path]
                if len(new) < len(old) or any(
                    a not in (b, *kept) for a, b in zip(old, new, strict=False)
                ):
                    yield f"{path} has the fields {new}, which do not begin with {old}."
            else:
                yield from (f"{path} has lost {name}." for name in old if name not in new)


def _faults(old, new):
    before, now = _parameters(old), _parameters(new)
    now = {name.removesuffix("..."): each for name, each in now.items()} | now  # it still takes one
    for name, (position, default) in before.items():
        if name not in now:
            yield f"has lost {name}"
        elif position not in (None, now[name][0]):
            yield f"no longer takes {name} in position {position + 1}"
        elif default not in ("", now[name][1]):
            yield f"has changed the default of {name} from {default} to {now[name][1] or 'none'}"
    yield from (
        f"now requires {x}"
        for x in now
        if not {x, f"{x}...", x.removesuffix("...")} & {*before} and not now[x][1]
    )


def _parameters(listed):
    """By name, the position unless it is keyword-only, and the text of any default."""
    end = listed.index("*") if "*" in listed else len(listed)
    parts = [(at, *each.partition("=")[::2]) for at, each in enumerate(listed) if each != "*"]
    return {x: (at if at < end and x != "**kwargs" else None, text) for at, x, text in parts}


def _as_text(record):
    """JSON with a line for each entry."""
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items() if v)
        + "\n}"
        for section, entries in record.items()
    )
    return "{\n" + ",\n".join(sections) + "\n}\n"


if __name__ == "__main__":
    target = TESTS / "released" / f"{jh.__version__}.json"
    if target.exists():
        sys.exit(f"{target} exists, and the record of a release is never written again.")
    target.write_text(_as_text(declarations() | results()), encoding="utf-8")
