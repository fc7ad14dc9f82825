#!lua flags=allow-oom
-- Replaces a tenant's record of attempts to load it, unless it has changed since it was read.
-- Returns 1 if it did, or else 0.
-- KEYS  1 the records  2 epoch
-- ARGV  1 tenant  2 the record as read, or ''  3 the new record, or '' to delete it
--       4 1 if the other workers are to look at it at once

if (redis.call('HGET', KEYS[1], ARGV[1]) or '') ~= ARGV[2] then return 0 end
if ARGV[3] == '' then
  redis.call('HDEL', KEYS[1], ARGV[1])
else
  redis.call('HSET', KEYS[1], ARGV[1], ARGV[3])
end
if ARGV[4] == '1' then redis.call('INCR', KEYS[2]) end
return 1
