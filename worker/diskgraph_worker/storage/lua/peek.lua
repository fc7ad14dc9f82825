#!lua flags=allow-oom
-- Reads the head of a tenant's queue, or its tail if the backlog is over quota. Pops nothing.
-- A tenant with deadlines has work even with no jobs: the caller sees whether one has come.
-- It passes over `skip` jobs, provided that the last of them is still `last_skipped`.

local tenant, queue, job_prefix = args.tenant, keys.queue, args.job_prefix
local most_jobs, largest_job = args.most_jobs, args.largest_job

local lease = redis.call('HGET', keys.owners, tenant)
if worker_of(lease) ~= args.worker then return reply{verdict = 'lost'} end
if not is_alive(args.worker) then return reply{verdict = 'lapsed'} end

local function wrong_type(key)
  return reply{verdict = 'wrong_type', lease = lease, bad_key = key}
end

local control = read_hash(keys.control,
  'hold', 'home', 'max_backlog', 'max_disks', 'max_events', 'max_changes', 'attempt', 'problem',
  'granted')
if is_error(control) then return wrong_type(keys.control) end
if control.hold then return reply{verdict = 'idle'} end
local length = redis.pcall('LLEN', queue)
if is_error(length) then return wrong_type(queue) end
local state = read_hash(keys.state, 'tip', 'next_expiry', 'disks', 'at')
if is_error(state) then return wrong_type(keys.state) end

local next_expiry = tonumber(state.next_expiry)
local is_elsewhere = control.home and control.home ~= redis.call('GET', keys.server_id)
if length == 0 and (is_elsewhere or not next_expiry) then
  if redis.call('EXISTS', keys.state) == 1 or control.problem then
    return reply{verdict = 'idle'}
  end
  -- Only questions came, so there is no tenant to own.
  redis.call('HDEL', keys.owners, tenant)
  redis.call('DEL', keys.rq_workers)
  redis.call('INCR', keys.epoch)
  return reply{verdict = 'lost'}
end
if redis.call('EXISTS', keys.suspended) == 1
    or args.skip > 0 and redis.call('LINDEX', queue, args.skip - 1) ~= args.last_skipped then
  return reply{verdict = 'idle'}
end

local quota, excess = tonumber(control.max_backlog or args.max_backlog) or 0, 0
if quota > 0 then
  if args.may_shed then excess = math.min(length - quota, most_jobs) end
  most_jobs = math.min(most_jobs, quota)
end

local UUID = '^' .. ('%x'):rep(8) .. ('%-%x%x%x%x'):rep(3) .. '%-' .. ('%x'):rep(12) .. '$'

-- Whether an id that has no origin to go by could be another tenant's, now or later. Failing such
-- a job would write a result that its real producer then reads.
local function may_be_foreign(id)
  if not string.find(id, '^[%w_-]+$') then return true end -- with a colon, it could name any key
  local prefix = string.match(string.sub(id, 1, 64), '^([a-z0-9][a-z0-9-]*)_')
  if prefix == tenant or string.find(id, UUID) then return false end -- nobody can foresee a UUID
  if control.granted then return true end -- its producers are not trusted with other ids
  local queue_prefix = string.sub(queue, 1, -#tenant - 1)
  return prefix and (redis.call('HEXISTS', keys.owners, prefix) == 1
    or redis.call('EXISTS', queue_prefix .. prefix) == 1)
end

local function is_set(field)
  return field and field ~= ''
end

-- Another tenant's job counts as one that is gone, so that its status stays private.
local function has_failed(id)
  local job = read_hash(job_prefix .. id, 'status', 'origin')
  if job.status ~= 'failed' and job.status ~= 'canceled' then return false end
  return job.origin == args.queue_name or not (job.origin or may_be_foreign(id))
end

-- Returns the job's fault, the job it must follow, and its data.
local function read(id, key, size)
  if is_error(size) or size == 0 then
    local origin = redis.pcall('HGET', key, 'origin')
    if type(origin) == 'string' and origin ~= args.queue_name then return 'skip' end
    if type(origin) ~= 'string' and may_be_foreign(id) then return 'skip' end
    if is_error(size) then return 'wrong_type' end
    if redis.call('EXISTS', key) == 0 then return 'missing' end
  end
  local origin, status, after, on_success, on_failure, on_stopped, webhooks, repeats, ran, data =
    unpack(redis.call('HMGET', key, 'origin', 'status', 'diskgraph_after', 'success_callback_name',
      'failure_callback_name', 'stopped_callback_name', 'webhooks', 'repeats_left', 'diskgraph_ran',
      size <= largest_job and excess <= 0 and 'data' or 'origin'))
  if origin ~= args.queue_name and (origin or may_be_foreign(id)) then return 'skip' end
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
  ids = redis.call('LRANGE', queue, args.skip, args.skip + most_jobs - 1)
end

-- `jobs` has the fields of each `QueuedJob`, end to end.
local jobs, seen, bytes, n = {}, {}, 0, 0
for _, id in ipairs(ids) do
  local fault, after, data = 'skip', nil, nil
  if not seen[id] then
    seen[id] = true
    local key = job_prefix .. id
    local size = redis.pcall('HSTRLEN', key, 'data')
    bytes = bytes + #id + (is_error(size) and 0 or size)
    if n > 0 and bytes > args.most_bytes and excess <= 0 then break end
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
return reply{
  verdict = verdict,
  lease = lease,
  jobs = jobs,
  backlog = length - args.skip,
  time = now_ms(),
  at = time_after(state.at),
  tip = state.tip,
  disks = tonumber(state.disks),
  next_expiry = next_expiry,
  has_home = control.home ~= nil,
  has_problem = control.problem ~= nil,
  attempt = control.attempt,
  max_backlog = quota,
  max_disks = tonumber(control.max_disks),
  max_events = tonumber(control.max_events),
  max_changes = tonumber(control.max_changes),
}
