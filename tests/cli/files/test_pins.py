"""Commands that read only a tenant's counts leave the worker no copy to keep."""

from diskgraph_worker.tenant.pins import Pins
from tests.support.cli import run


def test_create_load_and_plot_pin_nothing(url, tenant, tmp_path, monkeypatch):
    kept, keep = [], Pins.keep
    monkeypatch.setattr(Pins, "keep", lambda *given, **more: kept.append(keep(*given, **more)))
    (disks := tmp_path / "disks.csv").write_text("id,x,y,r\na,0,0,1\nb,500,0,1\n")
    tenant.put_many(["c", "c"], [0, 1], [0, 0], 1)
    plot = "plot", "-o", tmp_path / "plot.png"
    for x, (command, *more) in enumerate(
        [("create",), ("load", disks, "--put"), plot, (*plot, "--bounds", "0,0,9,9")]
    ):
        tenant.put("c", x, 5, 1)
        run(command, tenant.name, *more, "--url", url)
        tenant.put("c", x, 9, 1)  # a copy that was promised is made at the next change
        assert kept == [], command
    tenant.stats()
    tenant.remove("c")
    assert len(kept) == 1
