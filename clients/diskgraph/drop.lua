#!lua flags=allow-oom
-- Deletes some of a held tenant's jobs and returns 0 or, if it has none, deletes it and returns 1.
-- It runs when memory is full, since dropping a tenant is a way out of that.

local JOBS_PER_CALL = 500
local SHARED_KEYS = 3 -- the rest are the tenant's own
local owners, epoch, queues, control, queue = unpack(KEYS)
local request = cmsgpack.unpack(ARGV[1])

-- Another drop has finished the work, and what is here now is a new tenant.
if redis.call('HGET', control, 'hold') ~= 'drop' then return 1 end

for _, list in ipairs(request.job_lists) do
  local kind, ids = redis.call('TYPE', list).ok, nil
  if kind == 'list' then
    ids = redis.call('LPOP', list, JOBS_PER_CALL)
  elseif kind == 'zset' then
    ids = redis.call('ZRANGE', list, 0, JOBS_PER_CALL - 1)
    redis.call('ZREM', list, unpack(ids))
  end
  for _, id in ipairs(ids or {}) do
    -- Anyone who may use the queue can put another tenant's job id on it.
    local job = request.job_prefix .. id
    local origin = redis.pcall('HGET', job, 'origin')
    local is_named_ours = string.sub(id, 1, #request.tenant + 1) == request.tenant .. '_'
    if origin == request.queue_name or (type(origin) ~= 'string' and is_named_ours) then
      local dependencies = request.job_prefix .. ':' .. id .. ':dependencies' -- as RQ spells it
      redis.call('UNLINK', job, job .. ':dependents', dependencies, request.result_prefix .. id)
    end
  end
  if ids then return 0 end
end

redis.call('UNLINK', unpack(KEYS, SHARED_KEYS + 1))
if request.keeps_logins then redis.call('HSET', control, 'granted', '1') end
redis.call('HDEL', owners, request.tenant)
redis.call('SREM', queues, queue)
redis.call('INCR', epoch)
return 1
