#!lua
-- Writes one field of a snapshot that is not yet published. Chunk 0 starts the slot afresh.
-- KEYS  1 leases  2 owners  3 control  4 state
--       5 the slot's hash
-- ARGV  1 tenant  2 worker  3 lease
--       4 slot  5 field  6 value

--#include pieces.lua

if fence() then return 0 end
local state = redis.call('HMGET', KEYS[4], 'tip', 'snapshots')
if not state[1] or string.find(state[2] or '', ARGV[4], 1, true) then return 0 end
if ARGV[5] == '0' then redis.call('UNLINK', KEYS[5]) end
redis.call('HSET', KEYS[5], ARGV[5], ARGV[6])
return 1
