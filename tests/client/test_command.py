from click.testing import CliRunner

from stream_app.cli.subscribe import command
from stream_app.errors import ServiceError
from tests.client.service import METHOD, as_history, engine_output, series


def subscribe(service, *arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), env=service.environment)


def test_json_lines_are_the_published_bytes_and_resume(either, tmp_path):
    sent = engine_output(late=True)
    either.publish(sent * 2)
    either.beat()
    common = ("--json", "--from-beginning", "--checkpoint", tmp_path / "checkpoint")
    first = subscribe(either, *common, "--count", 5)
    rest = subscribe(either, *common, "--timeout", 1)
    assert (first.exit_code, rest.exit_code) == (0, 0)
    assert first.stdout_bytes + rest.stdout_bytes == b"".join(m.encode() + b"\n" for m in sent)
    assert first.stderr == "The service is alive; its latest cycle is 2025-05-02 00:00 UTC.\n"


def test_history_is_shown_with_its_mark_unless_it_is_declined(service):
    past, live = series(engine_output())
    service.publish([*as_history([past]), live])
    both = subscribe(service, "--from-beginning", "--count", 2).stdout.splitlines()
    assert [line.endswith(", history") for line in both if "issued" in line] == [True, False]
    only = subscribe(service, "--from-beginning", "--no-history", "--json", "--count", 1)
    assert only.stdout_bytes == live.encode() + b"\n"


def test_the_table_shows_the_bounds_and_keeps_a_name_as_text(service):
    name = "[red]\x1b[2J"
    service.publish(engine_output() + engine_output(name))
    filters = ("--fleet-id", name, "--node", "fleet", "--method", METHOD, "--coverage", 0.8)
    result = subscribe(service, *filters, "--from-beginning", "--count", 1)
    lines = result.stdout.splitlines()
    assert lines[0] == rf"[red]\x1b[2J · fleet · {METHOD}"
    assert lines[1] == "issued 2025-05-01 00:00 UTC, warming_up, stale"
    hour = series(engine_output(name))[0].hours[0]
    [bounds] = [f"{i.lower_mw:.0f}–{i.upper_mw:.0f}" for i in hour.intervals if i.coverage == 0.8]
    assert lines[3].split() == [
        "2025-05-01",
        "01:00",
        f"{hour.median_mw:.0f}",
        bounds,
        "warming_up",
    ]
    assert "is silent" in result.stderr
    assert "\x1b" not in result.output


def test_a_timeout_tells_quiet_from_dead(service):
    dead = subscribe(service, "--timeout", 0.1)
    assert isinstance(dead.exception, ServiceError)
    assert "the service is silent" in str(dead.exception)
    service.beat()
    assert subscribe(service, "--timeout", 0.1).exit_code == 0
    short = subscribe(service, "--timeout", 0.1, "--count", 2)
    assert "after 0 of 2; the service is alive" in str(short.exception)
