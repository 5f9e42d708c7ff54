"""Help is in whole sentences, and names the models in full."""

import re

import pytest
import typer

from jaxhydro.cli import app, main
from jaxhydro.data.model_names import FULL_NAMES
from jaxhydro.models.registry import SPECS

ROOT = typer.main.get_command(app)
COMMANDS = {"jaxhydro": ROOT, **ROOT.commands}
# A sentence gives an order, or has a subject and then one of a few verbs. Add a verb as needed.
ORDER = re.compile(
    r"(Add|Allow|Apply|Bring|Choose|Continue|Count|Draw|End|Extend|Fill|Find|Fit|Forecast|Generate"
    r"|Give|Include|Inform|Judge|Let|Make|Meet|Multiply|Print|Put|Rank|Read|Release|Repeat|Replace"
    r"|Report|Run|Say|Score|Select|Set|Show|Size|Skip|Split|Spread|Start|Study|Sum|Take|Tune|Use"
    r"|Write) "
)
SUBJECT = r"(The|This|These|They|It|In|Without)\b((?!\b(that|which|if|when)\b).)*"
STATEMENT = re.compile(rf"{SUBJECT} (is|are|may|can|cannot) ")


def is_in_sentences(text):
    sentences = re.split(r"(?<=\.) ", " ".join((text or "").split()))
    return all(x.endswith(".") and (ORDER.match(x) or STATEMENT.match(x)) for x in sentences)


@pytest.mark.parametrize(
    "text",
    [None, "The file to write.", "Read a column. Repeatable.", "The step that is used.", "Sum it"],
)
def test_a_fragment_is_recognized(text):
    assert not is_in_sentences(text)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_in_whole_sentences(name):
    command = COMMANDS[name]
    texts = {name: command.help, **{each.name: each.help for each in command.params}}
    fragments = {key: text for key, text in texts.items() if not is_in_sentences(text)}
    assert fragments == {}


def test_the_list_of_commands_cuts_no_sentence_short(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    listed = " ".join(capsys.readouterr().out.split())
    for command in ROOT.commands.values():
        assert command.help.partition("\n")[0] in listed


def test_the_help_of_model_spells_out_every_model():
    [model] = [each for each in ROOT.commands["fit"].params if each.name == "model"]
    for code in {code for spec in SPECS for code in spec.names}:
        assert f"{FULL_NAMES[code]} ({code})" in model.help
