#!lua
-- Runs commands if a tenant's control hash is still as the caller saw it. Returns 1 if it was.
-- Administrative commands write through it.
-- KEYS  1 control  2 state
-- ARGV  1 '1' if the state must exist, '0' if it must not, or ''  2 the number of fields to compare
--       then each field and its value, or '' if it must be absent
--       then for each command: its number of words, and the words

--#include pieces.lua

if ARGV[1] ~= '' and redis.call('EXISTS', KEYS[2]) ~= tonumber(ARGV[1]) then return 0 end
local at = 3
for _ = 1, tonumber(ARGV[2]) do
  if (redis.call('HGET', KEYS[1], ARGV[at]) or '') ~= ARGV[at + 1] then return 0 end
  at = at + 2
end
while at <= #ARGV do
  local words = tonumber(ARGV[at])
  redis.call(unpack(ARGV, at + 1, at + words))
  at = at + words + 1
end
return 1
