#!lua
-- Makes a verified draft the newest snapshot, and trims the log behind the older one.
-- KEYS  1 leases  2 owners  3 control  4 state
--       5 log  6 the draft's hash  7... the slots that are now free
-- ARGV  1 tenant  2 worker  3 lease
--       4 slots before  5 slots after  6 the draft's seq  7 its tip  8 its number of fields
--       9 the first log entry to keep

--#include pieces.lua

if fence() then return 0 end
local state = redis.call('HMGET', KEYS[4], 'tip', 'snapshots')
if (state[2] or '') ~= ARGV[4] or redis.call('HLEN', KEYS[6]) ~= tonumber(ARGV[8]) then return 0 end

-- Redis may have come back with older data, and taken another history since.
if state[1] ~= ARGV[7] then
  local entry = redis.call('XRANGE', KEYS[5], ARGV[6], ARGV[6])[1]
  if not entry or entry[2][2] ~= ARGV[7] then return 0 end
end

redis.call('XTRIM', KEYS[5], 'MINID', ARGV[9])
redis.call('HSET', KEYS[4], 'snapshots', ARGV[5], 'snapshot_time', redis.call('TIME')[1])
redis.call('UNLINK', unpack(KEYS, 7))
return 1
