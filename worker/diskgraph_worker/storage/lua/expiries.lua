#!lua flags=no-writes
-- For each tenant that must soon look for expired disks: its place in KEYS, the milliseconds until
-- then, and its number of disks.
-- KEYS  states
-- ARGV  1 how many milliseconds ahead to look

local now, horizon, found = now_ms(), tonumber(ARGV[1]), {}
for i, state in ipairs(KEYS) do
  local due = tonumber(redis.pcall('HGET', state, 'next_expiry'))
  if due and due - now <= horizon then
    found[#found + 1] = {i, due - now, tonumber(redis.call('HGET', state, 'disks')) or 0}
  end
end
return found
