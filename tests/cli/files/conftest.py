import pytest

from tests.support.files import in_empty_folder, run  # noqa: F401


@pytest.fixture
def on_tenant(tenant, url):
    """Runs a command on the test's tenant."""
    return lambda command, *rest, **how: run(command, tenant.name, *rest, "--url", url, **how)
