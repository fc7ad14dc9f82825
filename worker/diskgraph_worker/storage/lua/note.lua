#!lua
-- Sets a field of the tenant's control hash, or deletes it if the value is ''.
-- ARGV  4 field  5 value

local refusal = fence()
if refusal then return refusal end
if ARGV[5] == '' then
  redis.call('HDEL', KEYS[3], ARGV[4])
else
  redis.call('HSET', KEYS[3], ARGV[4], ARGV[5])
end
return 'done'
