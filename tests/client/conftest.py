from tests.client.service import either, service, tansu  # noqa: F401
