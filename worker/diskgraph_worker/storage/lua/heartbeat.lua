#!lua flags=allow-oom
-- Renews a worker's lease, and evicts the workers that were overdue last time and still are.

local now = now_ms()
if redis.call('ZADD', keys.leases, now + args.lease_ms, args.worker) == 1 then
  redis.call('HSET', keys.patterns, args.worker, args.patterns)
  redis.call('INCR', keys.epoch)
end

for _, worker in ipairs(args.overdue) do
  if not is_alive(worker) and redis.call('ZREM', keys.leases, worker) == 1 then
    redis.call('HDEL', keys.patterns, worker)
    redis.call('INCR', keys.epoch)
    redis.pcall('SREM', keys.rq_workers, args.rq_worker_prefix .. worker)
  end
end
return reply{
  is_suspended = redis.call('EXISTS', keys.suspended),
  overdue = redis.call('ZRANGEBYSCORE', keys.leases, '-inf', now),
}
