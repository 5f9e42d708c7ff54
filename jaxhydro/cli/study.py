"""`jaxhydro study`."""

import json
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from jaxhydro.cli import options
from jaxhydro.errors import InputError

_EXAMPLE = Path("example")
_SHOWN = 20  # differences of one kind; --json has all


def study(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[STUDY]",
            help="This is a study's TOML file, or the folder that an earlier run wrote.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        options.option("FOLDER", "Write the study to this folder.", "-o", "--output"),
    ] = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Run the study again, write nothing, and say what differs from its folder. The "
            "exit status is 1 if anything but a version does.",
        ),
    ] = False,
    example: Annotated[
        bool,
        typer.Option(
            "--example",
            help="Write a commented study of the bundled gauges to start from. The default folder "
            f"is {_EXAMPLE}.",
        ),
    ] = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Run a whole study, and write its report, workbook and manifest."""
    from jaxhydro.answers import study as studies
    from jaxhydro.answers.study.plan import STUDY, plan_in
    from jaxhydro.answers.systems.text import paragraph

    if example:
        if source or check:
            raise InputError("--example only writes the files of a study. Then run it without.")
        studies.write_example(output := output or _EXAMPLE, force)
        run = f"jaxhydro study {shlex.quote(str(output / STUDY))} -o study"
        print(json.dumps({"output": str(output)}) if as_json else f"Wrote {output}. Run it: {run}")
        return
    if source is None:
        raise InputError("Give a study's TOML file. jaxhydro study --example writes one.")
    if check:
        if output is None and not source.is_dir():
            raise InputError("Give the folder to check against, as in -o study.")
        raise typer.Exit(_check(source, output or source, as_json))
    if output is None:
        raise InputError("Give a folder for the study, as in -o study.")
    with _announcing() as announce:
        answer = studies.run(plan_in(source), output, force, announce)
    if as_json:
        from jaxhydro.answers.study.plan import manifest_in

        print(
            json.dumps({**manifest_in(output), "answer": answer, "output": str(output)}, indent=1)
        )
    else:
        texts = (f"{heading}\n{paragraph(' '.join(own))}" for heading, own in answer.items())
        print(*texts, f"Wrote {output}. Open {output / studies.REPORT}.", sep="\n\n")


def _check(source: Path, folder: Path, as_json: bool) -> int:
    from jaxhydro.answers.study import manifest
    from jaxhydro.answers.study.plan import plan_in
    from jaxhydro.answers.study.results import results_of
    from jaxhydro.answers.study.tables import tables_of

    def show(kind: str, lines: list[str]) -> None:
        more = [f"And {len(lines) - _SHOWN:,} more, which --json lists."] * (len(lines) > _SHOWN)
        if not as_json:
            said = f"\n{'':11}".join(lines[:_SHOWN] + more) or "the same"
            print(f"{kind.title():11}{said}", flush=True)

    plan = plan_in(source)
    found = manifest.before_running(plan, folder)
    for kind, lines in found.items():  # first, since a changed input may stop the run
        show(kind, lines)
    with _announcing() as announce:
        tables = tables_of(plan, results_of(plan, announce))
    found["figures"] = manifest.after_running(tables, folder)
    show("figures", found["figures"])
    passed = not any(lines for kind, lines in found.items() if kind != "versions")
    verdict = "The study is reproduced." if passed else "The study is not reproduced."
    print(json.dumps({"passed": passed, **found}, indent=1) if as_json else verdict)
    return int(not passed)


@contextmanager
def _announcing() -> Iterator[Callable[[str], None]]:
    from rich.console import Console

    console = Console(stderr=True)
    with console.status("Reading") if console.is_terminal else nullcontext() as status:
        yield status.update if status else lambda _: None
