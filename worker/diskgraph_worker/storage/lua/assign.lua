#!lua flags=allow-oom
-- Gives tenants to workers, if they have no live owner or the caller is handing them over.
-- Returns each tenant's owner afterwards, or '' if it has none.
-- KEYS  1 leases  2 owners  3 epoch
-- ARGV  1 caller  2 RQ's worker prefix
--       3... for each tenant: name, new owner, its state, its queue, RQ's set of its workers

local owners, epoch = {}, nil
local may_act = is_alive(ARGV[1])
for i = 3, #ARGV, 5 do
  local tenant, new_owner, state, queue, rq_workers = unpack(ARGV, i, i + 4)
  local entry = redis.call('HGET', KEYS[2], tenant)
  local owner = worker_of(entry)
  local free = not owner or not redis.call('ZSCORE', KEYS[1], owner)
  if may_act and (free or owner == ARGV[1]) and owner ~= new_owner and is_alive(new_owner)
      and (entry or redis.call('EXISTS', state, queue) > 0) then
    epoch = epoch or redis.call('INCR', KEYS[3])
    redis.call('HSET', KEYS[2], tenant, string.format('%s %d', new_owner, epoch))
    if owner then redis.pcall('SREM', rq_workers, ARGV[2] .. owner) end
    redis.pcall('SADD', rq_workers, ARGV[2] .. new_owner)
    owner = new_owner
  end
  owners[#owners + 1] = owner or ''
end
return owners
