"""The id table with removal and reuse, against a dict."""

import random

import numpy as np

from diskgraph_worker.intake.arguments import pack_ids
from diskgraph_worker.tenant.ids import ABSENT, IdTable


def test_ids_are_removed_reused_and_renumbered():
    rng, pool = random.Random(1), [f"id-{number}" for number in range(300)]
    table, known = IdTable(), {}
    for turn in range(600):
        ids = rng.sample(pool, rng.randrange(40))
        if turn % 2:
            sites = [known.pop(id) for id in ids if id in known]
            table.remove(np.array(sites, np.int64))
        else:
            new = [id for id in ids if id not in known]
            assert table.are_new(pack_ids(ids, "id")) == (new == ids)
            known |= {id: site for site, id in enumerate(new, len(table))}
            assert table.add(pack_ids(ids, "id")).tolist() == [known[id] for id in ids]
        if turn % 10 == 9:
            table = table.select(np.array(list(known.values()), np.int64))
            known = {id: site for site, id in enumerate(known)}
        assert table.find(pack_ids(pool, "id")).tolist() == [known.get(id, ABSENT) for id in pool]
