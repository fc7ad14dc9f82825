"""A server that changes between MULTI and EXEC gives its reason inside another error."""

import pytest
from redis.exceptions import ExecAbortError

from diskgraph_protocol.outages import explain, will_pass


@pytest.mark.parametrize(
    "change",
    [("REPLICAOF", "127.0.0.1", "0"), ("CONFIG", "SET", "min-replicas-to-write", "1")],
    ids=["demoted", "replicas lost"],
)
def test_it_is_an_outage_that_will_pass(server, change):
    connection = server.redis.connection_pool.get_connection()
    for command in [("MULTI",), ("SET", "key", "value")]:
        connection.send_command(*command)
        connection.read_response()
    server.redis.execute_command(*change)
    connection.send_command("EXEC")
    with pytest.raises(ExecAbortError) as refusal:
        connection.read_response()
    assert will_pass(explain(refusal.value, "the server"))
