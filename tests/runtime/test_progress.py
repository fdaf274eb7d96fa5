import time

from vppmodels.runtime import progress


def test_a_file_gets_lines_while_the_run_goes_on(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.01)
    seen = ""
    with progress.show_progress():
        for step in progress.track(range(3), "P-Q range", 3):
            deadline = time.monotonic() + 30
            while f"] P-Q range {step}/3\n" not in seen:
                assert time.monotonic() < deadline
                time.sleep(0.01)
                seen += capsys.readouterr().err
    assert "\x1b" not in seen
