import pytest

from tests.files.support import run


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def on_tenant(tenant, url):
    """Runs a command on the test's tenant."""
    return lambda command, *rest, **how: run(command, tenant.name, *rest, "--url", url, **how)
