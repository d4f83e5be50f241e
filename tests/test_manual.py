import re
from pathlib import Path

import pytest

TOP = Path(__file__).parent.parent


@pytest.mark.parallel
@pytest.mark.parametrize("page", ["README.md", "docs/guide.md", "docs/time-stepping.md"])
def test_the_code_runs(page, shared_path, monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", (TOP / page).read_text(encoding="utf-8"), re.DOTALL)
    monkeypatch.chdir(shared_path)
    names = {}
    exec("\n".join(blocks), names)
    assert 0 < names["step"].error_bound <= 0.05


def test_links_lead_somewhere():
    for page in [TOP / "README.md", *(TOP / "docs").glob("*.md")]:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w\- ]", "", line).lower().replace(" ", "-") for line in headings
                ]
