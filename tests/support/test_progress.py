"""Bars and notices of long work."""

import pytest

from dppcore.support.progress import LONG_SECONDS, hide_bars, progress_bar, report_progress, stage


@pytest.mark.parametrize("hidden", [False, True])
def test_hiding_the_bars_keeps_the_notices(capsys, hidden):
    notices = []
    with progress_bar(True, note=notices.append):
        if hidden:
            hide_bars()
        with stage("drawing", 2 * LONG_SECONDS):
            report_progress(0.5)
    assert notices == ["drawing will take about 20 seconds"]
    assert ("%|" in capsys.readouterr().err) is not hidden
