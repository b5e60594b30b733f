"""Progress through nested work, and the time that is left."""

import pytest

from geocov.cli.terminal import Pace, Terminal
from geocov.core.support.feedback import listening, portion, progress, round_done, silenced


def test_portions_nest_and_never_fall_back():
    heard = []
    with listening(on_progress=lambda *report: heard.append(report)):
        with portion(0, 0.5):
            pass
        with portion(0.2, 0.6, "Fitting"), portion(0.5, 1):
            for fraction in (0.5, 0.25, None):
                progress("Searching", fraction)
    assert [stage for stage, _ in heard] == ["Fitting"] * 2 + ["Searching"] * 3 + ["Fitting"] * 2
    assert [fraction for _, fraction in heard] == pytest.approx([0.2, 0.4, 0.5, 0.5, 0.5, 0.6, 0.6])


def test_rounds_of_a_search_advance_without_arriving():
    heard = []
    with listening(on_progress=lambda stage, fraction: heard.append(fraction)), portion(0, 0.5, "Fitting", rounds=10):
        for _ in range(30):
            round_done()
        with silenced():
            round_done()
    assert len(heard) == 32 and heard == sorted(set(heard))
    assert heard[2] == pytest.approx(0.1, abs=0.01) and heard[-1] == 0.5


def test_the_estimate_spans_stages_that_continue_and_restarts_with_new_work():
    now = 0.0
    pace, said = Pace(lambda: now), []
    reports = [
        (0, "Screen", 0),
        (1, "Screen", 0.1),
        (20, "Fit", 0.25),
        (60, "Fit", 1),
        (61, "Krige", 0),
        (121, "Krige", 0.1),
    ]
    for now, stage, fraction in [*reports, (200, "Report", None)]:  # noqa: B007  The clock reads it.
        pace.update(stage, fraction)
        said.append(pace.remaining())
    assert said == ["", "", "about 60 s left", "", "", "about 9 min left", ""]


def test_a_log_gets_a_line_now_and_then_during_a_long_stage(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr("geocov.cli.terminal.time", type("Time", (), {"monotonic": lambda: now}))
    monkeypatch.setattr("geocov.cli.terminal.Pace", lambda: Pace(lambda: now))
    with Terminal(quiet=False):
        for now in range(40):
            progress("Kriging", now / 40)
    lines = ["Kriging...", "Kriging... 40%, about 25 s left", "Kriging... 80%, about 10 s left"]
    assert capsys.readouterr().err.splitlines() == lines
