from types import SimpleNamespace

import pytest

from tvflow_fenicsx._runtime.progress import Progress, report_pass, report_trial_step


def refined_run(**keywords):
    with Progress(2.0, **keywords) as progress:
        report_trial_step(1, 1.0, 0.5)
        report_pass(1, 64, 0.75, 0.1)
        report_pass(2, 90, 0.0625, 0.1)
        progress(SimpleNamespace(index=7, t=2.0, error_bound=0.001, total_bound=0.0625))
    report_pass(3, 1, 1.0, 1.0)


@pytest.mark.parametrize("style", ["lines", "bar"])
def test_each_pass_keeps_a_line_and_the_last_step_shows(capsys, style):
    refined_run(shown=True, style=style)
    shown = capsys.readouterr().err
    assert "pass 1: 64 cells, total bound 0.75 (tolerance 0.1)\n" in shown
    assert "pass 2: 90 cells" in shown and "pass 3" not in shown
    assert "t = 2 of 2, total bound 6.25e-02" in shown
    assert ("100%|" in shown) == ("pass 1: t = 1 of 2" in shown) == (style == "bar")


@pytest.mark.parametrize("keywords", [{"shown": False}, {"shown": True, "style": "none"}])
def test_silence(capsys, keywords):
    refined_run(**keywords)
    assert capsys.readouterr() == ("", "")


def test_a_slow_first_step_does_not_count_for_the_time_left(monkeypatch):
    clock, lines = iter([0.0, 100.0, 200.0]), []
    monkeypatch.setattr("tvflow_fenicsx._runtime.progress.time", SimpleNamespace(monotonic=clock.__next__))
    with Progress(10.0, shown=True, style="lines", say=lines.append) as progress:
        for t in (1.0, 6.0):
            progress(SimpleNamespace(index=1, t=t, error_bound=0.001, total_bound=0.0625))
    assert "ETA" not in lines[0]
    assert lines[1].endswith("ETA 01:20")
