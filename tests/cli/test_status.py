import json

from click.testing import CliRunner

from stream_app.cli.status import command
from tests.web.fleets import events


def status(service, *arguments):
    # The test server has no password, and takes any for its default user.
    url = service.config.redis.replace("//", "//default:s3cret@")
    result = CliRunner().invoke(command, ["--redis", url, *arguments], env={"COLUMNS": "100"})
    assert "s3cret" not in result.output
    return result


def test_it_gives_each_verdict_with_its_reason(filled):
    result = status(filled)
    rows = {words[0]: words[1:] for line in result.output.splitlines() if (words := line.split())}
    assert result.exit_code == 0
    assert (rows["worker-1"][0], rows["drifting"][0], rows["young"][0]) == (
        "ready",
        "bad",
        "waiting",
    )
    assert "chance explains no less than" in result.output
    assert "\x1b" not in result.output and "\\x1b[31m" in result.output


def test_its_json_is_the_apis(filled):
    expected = filled.get("/api/v1/workers") | filled.get("/api/v1/fleets")
    assert json.loads(status(filled, "--json").output) == expected


def test_check_fails_on_a_bad_fleet_or_with_no_ready_worker(filled, empty):
    assert str(status(filled, "--check").exception) == "do not trust the intervals of 'drifting'"
    assert "no fleet yet" in status(empty).output
    empty.play("young", events(2))
    assert status(empty, "--check").exit_code == 0
    empty.announce(problems=["kafka: no answer"])
    result = status(empty, "--check")
    assert "worker-1: kafka: no answer" in result.output
    assert str(result.exception) == "no worker is ready"
    empty.announce(seen_at=0)
    assert "No worker is running" in status(empty).output
