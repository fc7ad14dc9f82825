#!lua flags=allow-oom
-- Renews a worker's lease, and evicts the workers that were overdue last time and still are.

local now = now_ms()

-- If the server's clock has stepped back, so does every lease, or a dead worker's would last on.
local step = now - (tonumber(redis.call('SET', keys.clock, now, 'GET')) or now)
if step < 0 then
  for _, worker in ipairs(redis.call('ZRANGE', keys.leases, 0, -1)) do
    redis.call('ZINCRBY', keys.leases, step, worker)
  end
end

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
