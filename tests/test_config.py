import msgspec.inspect
import pytest

from stream_app.config import Config
from stream_app.errors import SettingError


@pytest.fixture
def toml(tmp_path):
    def write(text):
        (tmp_path / "fleetband.toml").write_text(text)
        return tmp_path / "fleetband.toml"

    return write


def test_a_flag_beats_a_variable_which_beats_the_file(toml, monkeypatch):
    file = toml('kafka = "file:1"\nprefix = "file."\nwindow_days = 30')
    monkeypatch.setenv("FLEETBAND_KAFKA", "variable:1")
    monkeypatch.setenv("FLEETBAND_PREFIX", "variable.")
    monkeypatch.setenv("FLEETBAND_COVERAGES", "0.8, 0.9")
    config = Config.load(file, kafka="flag:1")
    assert (config.kafka, config.prefix) == ("flag:1", "variable.")
    assert (config.settings.window_days, config.settings.coverages) == (30, (0.8, 0.9))


def test_a_fleets_table_adds_to_the_common_settings(toml):
    config = Config.load(toml("samples = 512\n[fleets.north]\nwindow_days = 30"))
    north, other = config.settings_for("north"), config.settings_for("other")
    assert (north.samples, north.window_days, other.window_days) == (512, 30, 365)


def test_secrets_come_from_files_and_stay_out_of_the_repr(tmp_path, monkeypatch):
    (tmp_path / "secret").write_text("hunter2\n")
    monkeypatch.setenv("FLEETBAND_KAFKA_PASSWORD_FILE", str(tmp_path / "secret"))
    config = Config.load(redis="redis://:hunter2@cache:6379/1")
    assert config.kafka_password == "hunter2"
    assert "hunter2" not in repr(config)


def test_a_sentinel_url_gives_its_parts_and_shows_no_secret():
    config = Config(redis="rediss+sentinel://me:hunter2@a,[::1]:5000/main/3")
    assert config.sentinels == (
        [("a", 26379), ("::1", 5000)],
        "main",
        "rediss://me:hunter2@master/3",
    )
    assert "hunter2" not in repr(config)


def test_every_setting_has_a_description():
    fields = msgspec.inspect.type_info(Config).fields
    described = {f.name for f in fields if isinstance(f.type, msgspec.inspect.Metadata)}
    assert described >= set(Config.__struct_fields__) - {"settings", "fleets"}


def test_variables_that_kubernetes_sets_are_ignored_but_a_misspelling_is_not(monkeypatch):
    monkeypatch.setenv("FLEETBAND_PORT", "tcp://10.0.0.1:80")
    monkeypatch.setenv("FLEETBAND_SERVICE_HOST", "10.0.0.1")
    assert Config.load() == Config()
    monkeypatch.setenv("FLEETBAND_WINDOW_DAY", "30")
    with pytest.raises(SettingError, match="did you mean window_days"):
        Config.load()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kafka = ", "is not TOML"),
        ("windowdays = 3", "did you mean window_days"),
        ("window_days = 3", "from 7 to 1100"),
        ('samples = "many"', "samples"),
        ("coverages = [90]", "a share from 0.01 to 0.99"),
        ('methods = ["magic"]', "unknown method 'magic'"),
        ('kafka = "http://broker"', "host:port"),
        ('redis = "localhost"', "redis://"),
        ('prefix = "a b"', "letters, digits"),
        ('kafka_security = "SASL_SSL"', "needs kafka_username"),
        (
            'kafka_security = "SASL_SSL"\nkafka_mechanism = "OAUTHBEARER"',
            "needs one of kafka_token",
        ),
        ('redis = "redis+sentinel://a:26379,b"', "HOST:PORT/MASTER"),
        ('redis = "redis+sentinel://a:x/main"', "HOST:PORT/MASTER"),
        ("max_message_bytes = 12", "must be from 100000"),
        ('[fleets.north]\nkafka = "a:1"', "unknown setting 'kafka' for 'north'"),
    ],
)
def test_a_wrong_setting_is_named(toml, text, message):
    with pytest.raises(SettingError, match=message):
        Config.load(toml(text))
