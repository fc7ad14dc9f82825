#!lua flags=no-writes
-- Finds the queues that are not empty, and when the head of each was enqueued.

local tenants, lengths, since = {}, {}, {}
for i, queue in ipairs(keys.queues) do
  local length = redis.pcall('LLEN', queue)
  if length ~= 0 then
    local time = not is_error(length)
      and redis.pcall('HGET', args.job_prefix .. redis.call('LINDEX', queue, 0), 'enqueued_at')
    table.insert(tenants, args.tenants[i])
    table.insert(lengths, is_error(length) and 0 or length)
    table.insert(since, type(time) == 'string' and string.sub(time, 1, 32) or '')
  end
end
return reply{tenants = tenants, lengths = lengths, enqueued_at = since}
