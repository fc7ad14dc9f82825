#!lua flags=allow-oom
-- Takes a tenant from its worker and keeps all others off it. Returns 0 if nothing of it is here.
-- It runs when memory is full, since dropping a tenant is a way out of that.
-- KEYS  1 owners  2 epoch  3 RQ's set of queues  4 control  5 queue  6... registries, then the rest
-- ARGV  1 tenant  2 queue name  3 RQ's job prefix  4 RQ's result prefix  5 number of registries

local was_listed = redis.call('HDEL', KEYS[1], ARGV[1]) + redis.call('SREM', KEYS[3], KEYS[5])
if was_listed + redis.call('EXISTS', unpack(KEYS, 4)) == 0 then return 0 end
redis.call('DEL', KEYS[4])
redis.call('HSET', KEYS[4], 'hold', 'drop')
redis.call('INCR', KEYS[2])
return 1
