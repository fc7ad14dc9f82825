#!lua flags=no-writes
-- For each queue that is not empty: its place in KEYS, its length, and when its head was enqueued.
-- KEYS  queues
-- ARGV  1 RQ's job prefix

local found = {}
for i, queue in ipairs(KEYS) do
  local length = redis.pcall('LLEN', queue)
  if is_error(length) then
    found[#found + 1] = {i, 0, ''}
  elseif length > 0 then
    local since = redis.pcall('HGET', ARGV[1] .. redis.call('LINDEX', queue, 0), 'enqueued_at')
    found[#found + 1] = {i, length, type(since) == 'string' and string.sub(since, 1, 32) or ''}
  end
end
return found
