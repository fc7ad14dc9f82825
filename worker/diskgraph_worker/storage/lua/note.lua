#!lua flags=allow-oom
-- Sets a field of the tenant's control hash, or deletes it if the value is ''.
-- KEYS  1 leases  2 owners  3 control  4 state
-- ARGV  1 tenant  2 worker  3 lease  4 field  5 value

--#include pieces.lua

local refusal = fence()
if refusal then return refusal end
if ARGV[5] == '' then
  redis.call('HDEL', KEYS[3], ARGV[4])
else
  redis.call('HSET', KEYS[3], ARGV[4], ARGV[5])
end
return 'done'
