#!lua flags=allow-oom
-- Takes a tenant from its worker, or from a restore, and keeps all others off it.
-- Returns 'held', 'absent', or why it may not: 'moving' or 'moved'.
-- It runs when memory is full, since dropping a tenant is a way out of that.
-- KEYS  1 owners  2 epoch  3 RQ's set of queues  4 server id  5 control  6 queue
--       7... the other lists of jobs, then the rest
-- ARGV  1 tenant  2 '1' if this server may be the tenant's home

local control = KEYS[5]
local kind = redis.call('TYPE', control).ok
local home, hold, granted
if kind == 'hash' then
  home, hold, granted = unpack(redis.call('HMGET', control, 'home', 'hold', 'granted'))
end
if ARGV[2] == '1' then
  if hold == 'move' then return 'moving' end
  if home and home ~= redis.call('GET', KEYS[4]) then return 'moved' end
end

local was_listed = redis.call('HDEL', KEYS[1], ARGV[1]) + redis.call('SISMEMBER', KEYS[3], KEYS[6])
if was_listed + redis.call('EXISTS', unpack(KEYS, 5)) == 0 then return 'absent' end
redis.call('DEL', control)
redis.call('HSET', control, 'hold', 'drop')
if home then redis.call('HSET', control, 'home', home) end
if granted then redis.call('HSET', control, 'granted', granted) end
redis.call('SADD', KEYS[3], KEYS[6]) -- so that `diskgraph tenants` shows the hold
redis.call('INCR', KEYS[2])
return 'held'
