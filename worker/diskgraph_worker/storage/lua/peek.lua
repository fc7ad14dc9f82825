#!lua flags=allow-oom
-- Reads the head of a tenant's queue, or its tail if the backlog is over quota. Pops nothing.
-- A tenant with deadlines has work even with no jobs: the caller sees whether one has come.
-- KEYS  1 leases  2 owners  3 control  4 state
--       5 queue  6 epoch  7 server id  8 RQ's set of the queue's workers  9 RQ's suspension
-- ARGV  1 tenant  2 worker  3 unused
--       4 RQ's job prefix  5 queue name  6 most jobs  7 most bytes  8 largest job
--       9 backlog quota, if the tenant has none of its own  10 1 if the tail may be read
--       11 jobs to pass over, since they are being committed  12 the last of those

--#include pieces.lua

local tenant, queue, job_prefix = ARGV[1], KEYS[5], ARGV[4]
local most_jobs, most_bytes, largest_job = tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])

local lease = redis.call('HGET', KEYS[2], tenant)
if worker_of(lease) ~= ARGV[2] then return {'lost'} end
if not is_alive(ARGV[2]) then return {'lapsed'} end

local control = redis.pcall('HMGET', KEYS[3],
  'hold', 'home', 'max_backlog', 'max_disks', 'max_events', 'attempt', 'problem', 'granted')
if is_error(control) then return {'wrong_type', lease, KEYS[3]} end
local hold, home, max_backlog, max_disks, max_events, attempt, problem, granted = unpack(control)
if hold then return {'idle'} end
local length = redis.pcall('LLEN', queue)
if is_error(length) then return {'wrong_type', lease, queue} end
local state = redis.pcall('HMGET', KEYS[4], 'tip', 'next_expiry', 'disks')
if is_error(state) then return {'wrong_type', lease, KEYS[4]} end

local next_expiry = tonumber(state[2])
local is_elsewhere = home and home ~= redis.call('GET', KEYS[7])
if length == 0 and (is_elsewhere or not next_expiry) then
  if redis.call('EXISTS', KEYS[4]) == 1 or problem then return {'idle'} end
  -- Only questions came, so there is no tenant to own.
  redis.call('HDEL', KEYS[2], tenant)
  redis.call('DEL', KEYS[8])
  redis.call('INCR', KEYS[6])
  return {'lost'}
end
if redis.call('EXISTS', KEYS[9]) == 1 then return {'idle'} end

if ARGV[11] ~= '0' and redis.call('LINDEX', queue, ARGV[11] - 1) ~= ARGV[12] then return {'idle'} end

local quota, excess = tonumber(max_backlog or ARGV[9]) or 0, 0
if quota > 0 then
  if ARGV[10] == '1' then excess = math.min(length - quota, most_jobs) end
  most_jobs = math.min(most_jobs, quota)
end

local UUID = '^' .. ('%x'):rep(8) .. ('%-%x%x%x%x'):rep(3) .. '%-' .. ('%x'):rep(12) .. '$'

-- Whether an id that has no origin to go by could be another tenant's, now or later. Failing such
-- a job would write a result that its real producer then reads.
local function may_be_foreign(id)
  if not string.find(id, '^[%w_-]+$') then return true end -- with a colon, it could name any key
  local prefix = string.match(string.sub(id, 1, 64), '^([a-z0-9][a-z0-9-]*)_')
  if prefix == tenant or string.find(id, UUID) then return false end -- nobody can foresee a UUID
  if granted then return true end -- its producers are not trusted with other ids
  local queue_prefix = string.sub(queue, 1, -#tenant - 1)
  return prefix and (redis.call('HEXISTS', KEYS[2], prefix) == 1
    or redis.call('EXISTS', queue_prefix .. prefix) == 1)
end

local function is_set(field)
  return field and field ~= ''
end

-- Another tenant's job counts as one that is gone, so that its status stays private.
local function has_failed(id)
  local job = redis.pcall('HMGET', job_prefix .. id, 'status', 'origin')
  if job[1] ~= 'failed' and job[1] ~= 'canceled' then return false end
  return job[2] == ARGV[5] or not (job[2] or may_be_foreign(id))
end

-- Returns the job's fault, the job it must follow, and its data.
local function read(id, key, size)
  if is_error(size) or size == 0 then
    local origin = redis.pcall('HGET', key, 'origin')
    if type(origin) == 'string' and origin ~= ARGV[5] then return 'skip' end
    if type(origin) ~= 'string' and may_be_foreign(id) then return 'skip' end
    if is_error(size) then return 'wrong_type' end
    if redis.call('EXISTS', key) == 0 then return 'missing' end
  end
  local origin, status, after, on_success, on_failure, on_stopped, webhooks, repeats, ran, data =
    unpack(redis.call('HMGET', key, 'origin', 'status', 'diskgraph_after', 'success_callback_name',
      'failure_callback_name', 'stopped_callback_name', 'webhooks', 'repeats_left', 'diskgraph_ran',
      size <= largest_job and excess <= 0 and 'data' or 'origin'))
  if origin ~= ARGV[5] and (origin or may_be_foreign(id)) then return 'skip' end
  if status == 'finished' or status == 'failed' or status == 'canceled' then return 'skip' end
  -- When a reply is lost, redis-py repeats RQ's enqueue, which marks a finished job as queued.
  if is_set(ran) and ran == redis.call('HGET', key, 'enqueued_at') then
    redis.call('HSET', key, 'status', 'finished')
    return 'skip'
  end
  if size == 0 then return 'no_data' end
  if status and status ~= 'queued' then return 'status' end
  if size > largest_job then return 'too_large' end
  if is_set(on_success) or is_set(on_failure) or is_set(on_stopped) or is_set(webhooks) then
    return 'callback'
  end
  if is_set(repeats) then return 'repeat' end
  if after and has_failed(after) then return 'earlier_failed' end
  return '', after, data
end

local ids
if excess > 0 then
  ids = redis.call('LRANGE', queue, -excess, -1)
else
  ids = redis.call('LRANGE', queue, ARGV[11], ARGV[11] + most_jobs - 1)
end

local jobs, seen, bytes, n = {}, {}, 0, 0
for _, id in ipairs(ids) do
  local fault, after, data = 'skip', nil, nil
  if not seen[id] then
    seen[id] = true
    local key = job_prefix .. id
    local size = redis.pcall('HSTRLEN', key, 'data')
    bytes = bytes + #id + (is_error(size) and 0 or size)
    if n > 0 and bytes > most_bytes and excess <= 0 then break end
    fault, after, data = read(id, key, size)
  end
  jobs[n + 1], jobs[n + 2], jobs[n + 3], jobs[n + 4] = id, fault, after or '', data or ''
  n = n + 4
end

local verdict = 'work'
if is_elsewhere then
  verdict = 'elsewhere'
elseif excess > 0 then
  verdict = 'over_quota'
end
return {verdict, lease, jobs, state[1] or '', tonumber(state[3]) or 0, home and 1 or 0, quota,
  tonumber(max_disks) or -1, tonumber(max_events) or -1, attempt or '', problem and 1 or 0, length,
  now_ms(), next_expiry or -1}
