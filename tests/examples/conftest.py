from tests.client.service import service  # noqa: F401
