#!lua flags=allow-oom
-- Gives tenants to workers, if they have no live owner or the caller is handing them over.
-- Replies with each tenant's owner afterwards, or '' if it has none.

local owners, epoch = {}, nil
local may_act = is_alive(args.caller)
for i, tenant in ipairs(args.tenants) do
  local new_owner, rq_workers = args.new_owners[i], keys.rq_workers[i]
  local entry = redis.call('HGET', keys.owners, tenant)
  local owner = worker_of(entry)
  local free = not owner or not redis.call('ZSCORE', keys.leases, owner)
  if may_act and (free or owner == args.caller) and owner ~= new_owner and is_alive(new_owner)
      and (entry or redis.call('EXISTS', keys.states[i], keys.queues[i]) > 0) then
    epoch = epoch or redis.call('INCR', keys.epoch)
    redis.call('HSET', keys.owners, tenant, string.format('%s %d', new_owner, epoch))
    if owner then redis.pcall('SREM', rq_workers, args.rq_worker_prefix .. owner) end
    redis.pcall('SADD', rq_workers, args.rq_worker_prefix .. new_owner)
    owner = new_owner
  end
  owners[i] = owner or ''
end
return reply{owners = owners}
