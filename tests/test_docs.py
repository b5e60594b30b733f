"""Run the examples of the docs in order, page by page, as a reader would."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
HOW_TOS = sorted(ROOT.glob("docs/how-to/*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md")), *HOW_TOS]
RUNNER = runpy.run_path(str(ROOT / "docs" / "pictures.py"))


def short(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if any(RUNNER["examples"](page))], ids=short)
def test_examples_run_and_make_their_pictures(page, tmp_path, heard):
    RUNNER["run"](page, tmp_path)
    assert [name for name in RUNNER["pictures"](page) if not (tmp_path / name).exists()] == []


@pytest.mark.parametrize("page", HOW_TOS, ids=short)
def test_a_how_to_is_listed_and_shows_its_result(page):
    for index in ("mkdocs.yml", "docs/how-to.md"):
        assert short(page) in (ROOT / index).read_text(encoding="utf-8"), index
    assert "](../images/" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        if "://" in path:
            continue
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
