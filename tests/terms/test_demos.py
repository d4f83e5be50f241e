"""The demos that restore pictures do so, and the examples of their page run."""

import re
import runpy
import sys
from pathlib import Path

import pytest

TOP = Path(__file__).resolve().parents[2]
PAGE = (TOP / "docs" / "data-terms.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["damaged_photograph", "deblur", "tomography"])
def test_demo_gains_four_decibels(name, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(TOP / "demos")
    monkeypatch.setattr(sys, "argv", [name, "--quick", "-o", str(tmp_path)])
    tables = runpy.run_path(str(TOP / "demos" / f"{name}.py"), run_name="__main__")["report"].tables
    assert tables
    for table, (before, after) in tables.items():
        assert after["PSNR (dB)"] > before["PSNR (dB)"] + 4
        assert f"(figures/{table}.png)" in PAGE


def test_examples_of_the_page_run():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), names)
    assert 0 < names["report"].gap <= names["report"].tolerance
