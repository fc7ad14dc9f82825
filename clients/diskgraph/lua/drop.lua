#!lua flags=allow-oom
-- Deletes some of a held tenant's jobs and returns 0 or, if it has none, deletes it and returns 1.
-- KEYS  as in hold.lua
-- ARGV  1 tenant  2 '1' if its logins could not be deleted  3 queue name  4 RQ's job prefix
--       5 RQ's result prefix  6 the place in KEYS of the last list of jobs

local JOBS_PER_CALL = 500

-- Another drop has finished the work, and what is here now is a new tenant.
if redis.call('HGET', KEYS[5], 'hold') ~= 'drop' then return 1 end

for i = 6, tonumber(ARGV[6]) do
  local kind, ids = redis.call('TYPE', KEYS[i]).ok, nil
  if kind == 'list' then
    ids = redis.call('LPOP', KEYS[i], JOBS_PER_CALL)
  elseif kind == 'zset' then
    ids = redis.call('ZRANGE', KEYS[i], 0, JOBS_PER_CALL - 1)
    redis.call('ZREM', KEYS[i], unpack(ids))
  end
  for _, id in ipairs(ids or {}) do
    -- Anyone who may use the queue can put another tenant's job id on it.
    local job = ARGV[4] .. id
    local origin = redis.pcall('HGET', job, 'origin')
    local is_named_ours = string.sub(id, 1, #ARGV[1] + 1) == ARGV[1] .. '_'
    if origin == ARGV[3] or (type(origin) ~= 'string' and is_named_ours) then
      local dependencies = ARGV[4] .. ':' .. id .. ':dependencies' -- RQ doubles this colon
      redis.call('UNLINK', job, job .. ':dependents', dependencies, ARGV[5] .. id)
    end
  end
  if ids then return 0 end
end

redis.call('UNLINK', unpack(KEYS, 5))
if ARGV[2] == '1' then redis.call('HSET', KEYS[5], 'granted', '1') end
redis.call('HDEL', KEYS[1], ARGV[1])
redis.call('SREM', KEYS[3], KEYS[6])
redis.call('INCR', KEYS[2])
return 1
