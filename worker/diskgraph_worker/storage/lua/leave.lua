#!lua flags=allow-oom
-- Ends a worker's lease, so that the other workers take over its tenants at once.
-- KEYS  1 leases  2 patterns  3 epoch  4 RQ's set of workers  5 the worker's entry for RQ
-- ARGV  1 worker

redis.call('ZREM', KEYS[1], ARGV[1])
redis.call('HDEL', KEYS[2], ARGV[1])
redis.call('INCR', KEYS[3])
redis.call('DEL', KEYS[5])
redis.pcall('SREM', KEYS[4], KEYS[5])
return 1
