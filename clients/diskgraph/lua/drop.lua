#!lua flags=allow-oom
-- Deletes some of a held tenant's jobs and returns 0 or, if it has none, deletes it and returns 1.
-- KEYS and ARGV as in hold.lua

local JOBS_PER_CALL = 500

for i = 5, 5 + ARGV[5] do
  local kind, ids = redis.call('TYPE', KEYS[i]).ok, nil
  if kind == 'list' then
    ids = redis.call('LPOP', KEYS[i], JOBS_PER_CALL)
  elseif kind == 'zset' then
    ids = redis.call('ZRANGE', KEYS[i], 0, JOBS_PER_CALL - 1)
    redis.call('ZREM', KEYS[i], unpack(ids))
  end
  for _, id in ipairs(ids or {}) do
    -- Anyone who may use the queue can put another tenant's job id on it.
    local job = ARGV[3] .. id
    local origin = redis.pcall('HGET', job, 'origin')
    local is_named_ours = string.sub(id, 1, #ARGV[1] + 1) == ARGV[1] .. '_'
    if origin == ARGV[2] or (type(origin) ~= 'string' and is_named_ours) then
      redis.call('UNLINK', job, job .. ':dependents', job .. ':dependencies', ARGV[4] .. id)
    end
  end
  if ids then return 0 end
end

redis.call('UNLINK', unpack(KEYS, 4))
redis.call('HDEL', KEYS[1], ARGV[1])
redis.call('SREM', KEYS[3], KEYS[5])
redis.call('INCR', KEYS[2])
return 1
