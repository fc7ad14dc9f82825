"""Services for the tests of programs that use diskgraph. They need the extra `testing`.

`FakeService` runs the real worker and engine on fakeredis, in the test's own process:

    >>> from diskgraph.testing import FakeService
    >>> with FakeService() as service:
    ...     masts = service.client().tenant("masts")
    ...     _ = masts.put("a", 0, 0, 1, expires_in=3600)
    ...     service.advance(3600)
    ...     print(masts.stats().disks)
    0

`embedded_service` starts a real server, for code that needs a URL. pytest finds fixtures for both
by itself: `diskgraph_client`, `diskgraph_async_client`, `diskgraph_service` and `diskgraph_url`.
"""

try:
    from diskgraph.testing import _fake_redis  # noqa: F401
except ImportError as error:
    raise ModuleNotFoundError(
        "diskgraph.testing needs the 'testing' extra: "
        f"run pip install '.[testing]' in the diskgraph folder ({error})",
        name=error.name,
    ) from None

from diskgraph.testing._service import FakeService, embedded_service

__all__ = ["FakeService", "embedded_service"]
