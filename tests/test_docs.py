import re
import shlex

import pytest

from helpers import ROOT
from tsepdm import Spec, format_spec, load_spec, register_page
from tsepdm.rtl.ports import SECONDARY
from tsepdm.rtl.receiver.protection import protection_table
from tsepdm.spec.codes import DANGERS, WARNINGS
from tsepdm_cli.program import command_parser
from tsepdm_platforms import find_board

DOCS = ROOT / "docs"
PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(DOCS.glob("*.md")))}


def blocks(language, text):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_derived_pages_are_current():
    assert PAGES[DOCS / "registers.md"] == register_page(), "run `tsepdm registers --format markdown`"
    assert blocks("toml", PAGES[DOCS / "spec.md"]) == [format_spec(Spec())], "paste in what `tsepdm init` writes"
    rows = re.findall(r"^\| `([a-z0-9-]+)` \| (.*) \|$", PAGES[DOCS / "findings.md"], re.MULTILINE)
    assert rows == [*DANGERS.items(), *WARNINGS.items()]
    assert protection_table() in PAGES[DOCS / "safety.md"]
    assert all(f"`{port}" in PAGES[DOCS / "cores.md"] for port in SECONDARY.members)


def test_every_link_leads_somewhere_and_every_page_is_listed():
    for path, text in PAGES.items():
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / name).resolve() if name else path
            assert target.exists(), f"{path.name}: {name}"
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert not anchor or anchor in anchors, f"{path.name}: {name}#{anchor}"
    assert all(f"docs/{path.name}" in PAGES[ROOT / "README.md"] for path in DOCS.glob("*.md"))


def test_every_command_in_the_manual_parses():
    lines = "".join(blocks("sh", "".join(PAGES.values()))).splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tsepdm ")]
    assert len(commands) > 30
    for name, *words in commands:
        command_parser(name)[1].parse_intermixed_args(words)


def test_the_custom_board_is_complete(tmp_path):
    (tmp_path / "board.toml").write_text(*blocks("toml", PAGES[DOCS / "boards.md"]))
    assert find_board("custom", load_spec("board.toml")).family == "ecp5"


def test_the_link_on_its_page_is_designed_and_the_papers_is_as_printed(tmp_path, tsepdm):
    (tmp_path / "link.toml").write_text(*blocks("toml", PAGES[DOCS / "link.md"]))
    assert 10 < tsepdm("design", "link.toml", "--json").json["operating_point"]["output_power"] < 20
    assert tsepdm("design").out.startswith(*blocks("text", PAGES[DOCS / "link.md"]))


@pytest.mark.slow
def test_the_worst_corners_are_as_printed(tsepdm):
    (table,) = blocks("text", PAGES[DOCS / "tolerances.md"])
    assert table in tsepdm("design", ROOT / "examples" / "tanks" / "tolerant.toml").out


@pytest.mark.extended
def test_the_python_page_runs(capsys):
    first, figures = blocks("python", PAGES[DOCS / "python.md"])
    exec(figures, {})
    exec(first, {})
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(0.08, rel=0.005)
