#!lua flags=allow-oom
-- Renews a worker's lease, and evicts the workers that stayed overdue.
-- Returns whether RQ is suspended, and the workers that are overdue now.
-- KEYS  1 leases  2 patterns  3 epoch  4 RQ's set of workers  5 RQ's suspension
-- ARGV  1 worker  2 lease in ms  3 its patterns  4 RQ's worker prefix  5... overdue last time

local now = now_ms()
local joined = redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
if joined == 1 then
  redis.call('HSET', KEYS[2], ARGV[1], ARGV[3])
  redis.call('INCR', KEYS[3])
end

for i = 5, #ARGV do
  if not is_alive(ARGV[i]) and redis.call('ZREM', KEYS[1], ARGV[i]) == 1 then
    redis.call('HDEL', KEYS[2], ARGV[i])
    redis.call('INCR', KEYS[3])
    redis.pcall('SREM', KEYS[4], ARGV[4] .. ARGV[i])
  end
end
return {redis.call('EXISTS', KEYS[5]), redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now)}
