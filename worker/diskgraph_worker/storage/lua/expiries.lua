#!lua flags=no-writes
-- Finds the tenants that must look for expired disks within `horizon_ms`.

local now, tenants, due_in_ms, disks = now_ms(), {}, {}, {}
for i, state in ipairs(keys.states) do
  local due = tonumber(redis.pcall('HGET', state, 'next_expiry'))
  if due and due - now <= args.horizon_ms then
    table.insert(tenants, args.tenants[i])
    table.insert(due_in_ms, due - now)
    table.insert(disks, tonumber(redis.call('HGET', state, 'disks')) or 0)
  end
end
return reply{tenants = tenants, due_in_ms = due_in_ms, disks = disks}
