#!lua flags=allow-oom
-- Ends a worker's lease, so that the other workers take over its tenants at once.

redis.call('ZREM', keys.leases, args.worker)
redis.call('HDEL', keys.patterns, args.worker)
redis.call('INCR', keys.epoch)
redis.call('DEL', keys.rq_worker)
redis.pcall('SREM', keys.rq_workers, keys.rq_worker)
return reply{}
