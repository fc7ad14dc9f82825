#!lua
-- Commits a batch. A script cannot roll back, so everything that can fail is checked first; the
-- first line makes Redis refuse or run the whole script when it is out of memory.

--#include held_jobs.lua
--#include failed_jobs.lua
--#include streams.lua

local control, state, queue, log, events = keys.control, keys.state, keys.queue, keys.log, keys.events
local outcomes, entry = args.outcomes, args.entry -- the log entry, if the tenant has changed
local SKIPPED, FINISHED, UNREADABLE = args.SKIPPED, args.FINISHED, args.UNREADABLE
local call = redis.call
local STALE = reply{verdict = 'stale'}

local function blocked(key)
  return reply{verdict = 'blocked', bad_key = key}
end

-- Check.

local tip = redis.pcall('HGET', state, 'tip') or ''
if entry and tip == args.new_tip then -- its reply was lost
  local newest = read_entry('XREVRANGE', log, '+', '-')
  return reply{
    verdict = 'committed',
    jobs_wait = redis.pcall('LLEN', queue) ~= 0,
    time = newest and tonumber(newest.time),
  }
end
local refusal = fence()
if refusal then return reply{verdict = refusal} end
if args.tip and tip ~= args.tip then return STALE end

local count = #outcomes
local head = redis.pcall('LRANGE', queue, 0, math.max(count - 1, 0)) -- an expiry has no jobs
if is_error(head) then return STALE end
local at_head, ttls, enqueued_at, rate_limits = not args.from_tail, {}, {}, {}
for i = 1, count do
  local id, ending = unpack(outcomes[i]) -- an `Outcome`
  if head[i] ~= id then at_head = false end
  if ending ~= SKIPPED then
    local status, origin
    status, origin, ttls[i], enqueued_at[i], rate_limits[i] = unpack(redis.pcall('HMGET',
      args.job_prefix .. id, 'status', 'origin', ending == FINISHED and 'result_ttl' or 'failure_ttl',
      'enqueued_at', 'rate_limit_key'))
    local withdrawn = status == 'canceled' or status == 'finished' or status == 'failed'
    if not withdrawn and (status ~= 'queued' or ending == UNREADABLE) then
      local size = redis.pcall('HSTRLEN', args.job_prefix .. id, 'data')
      withdrawn = (is_error(size) or size == 0) ~= (ending == UNREADABLE)
    end
    -- Its effects are already in the worker's memory, or a later job may rest on its failure.
    if withdrawn or origin and origin ~= args.queue_name then return STALE end
  end
end
if not at_head and not args.from_tail then
  -- A job was pushed to the front, or removed, since the peek.
  for i = 1, count do
    local id, ending = unpack(outcomes[i])
    if ending ~= SKIPPED and not call('LPOS', queue, id) then return STALE end
  end
end

if entry then
  local home = call('HGET', control, 'home')
  if home and home ~= call('GET', keys.server_id) then return STALE end
  local next_ids = {[log] = args.seq, [events] = args.next_event, [keys.changes] = args.next_change}
  for key, next_id in pairs(next_ids) do
    local ahead = redis.pcall('XRANGE', key, next_id, '+', 'COUNT', 1)
    if is_error(ahead) or #ahead > 0 then return blocked(key) end
  end
end

-- Write the events, the changes and the log.

local commit_time = now_ms() + 1 -- rounded up, so that no disk expires early
if entry then
  -- The state of a tenant in format 1 has no `at`, but there only events have a time.
  local latest = call('HGET', state, 'at')
  if not latest and (args.has_events or args.is_timed) then
    latest = (read_entry('XREVRANGE', events, '+', '-') or {}).at
  end
  local at = time_after(latest)
  if not add_events(at) then return blocked(events) end
  if args.max_events > 0 then call('XTRIM', events, 'MAXLEN', args.max_events) end
  if args.events_kept then trim_by_offset(events, args.events_kept) end
  -- A client from before the feed leaves its stream behind when it drops a tenant.
  if args.starts_feed then call('UNLINK', keys.changes) end
  if args.feed then add_changes(args.feed, at) end
  if args.changes_kept then trim_by_offset(keys.changes, args.changes_kept) end
  local time = args.is_timed and {'time', string.format('%d', commit_time)} or {}
  call('XADD', log, args.seq, 'tip', args.new_tip, 'data', entry, unpack(time))
  call('HSET', state, unpack(args.state))
  if args.is_timed then call('HSET', state, 'at', at) end
end

-- Say when a worker must next look for expired disks. An expiry knows that; a put can only bring
-- the time forward.

if args.next_expiry == '' then
  call('HDEL', state, 'next_expiry')
elseif args.next_expiry then
  call('HSET', state, 'next_expiry', args.next_expiry)
elseif args.shortest_lifetime then
  local deadline = commit_time + tonumber(args.shortest_lifetime)
  if deadline < (tonumber(call('HGET', state, 'next_expiry')) or math.huge) then
    call('HSET', state, 'next_expiry', string.format('%d', deadline))
  end
end

-- Clients pace themselves by the quota.
if (entry or tip ~= '') and (call('HGET', control, args.backlog_field) or '0') ~= args.max_backlog then
  if args.max_backlog == '0' then
    call('HDEL', control, args.backlog_field)
  else
    call('HSET', control, args.backlog_field, args.max_backlog)
  end
end

-- Write RQ's results. Their keys hold nothing of ours, so one of the wrong type is replaced.

local function overwriting(command, key, ...)
  if is_error(redis.pcall(command, key, ...)) then
    call('DEL', key)
    call(command, key, ...)
  end
end

local now = math.floor(now_ms() / 1000)
local lifetimes = {}
-- As text, for Lua is slow to format numbers: the time to live, and when it ends.
local function lifetime(asked, default)
  local known = lifetimes[asked or default]
  if known then return known end
  local seconds = tonumber(asked or default) or tonumber(default)
  if not (seconds >= 0 and seconds <= args.max_ttl) then seconds = args.max_ttl end
  seconds = math.max(1, math.floor(seconds))
  known = {seconds = string.format('%d', seconds), ends = string.format('%d', now + seconds)}
  lifetimes[asked or default] = known
  return known
end

local ids, finished, failed, failed_ids, ended = {}, {}, {}, {}, {}
local job_prefix, result_prefix, worker, time =
  args.job_prefix, args.result_prefix, args.worker, args.time
for i = 1, count do
  local id, ending, result, extra = unpack(outcomes[i])
  ids[i] = id
  if ending ~= SKIPPED then
    local job, results = job_prefix .. id, result_prefix .. id
    local registry, life
    if ending == FINISHED then
      registry, life = finished, lifetime(ttls[i], args.result_ttl)
      call('HSET', job, 'status', 'finished', 'ended_at', time, 'worker_name', worker,
        'diskgraph_ran', enqueued_at[i] or '')
      if extra ~= '' then call('HSET', job, 'data', extra) end
      overwriting('XADD', results, '*', 'type', '1', 'return_value', result)
    else
      registry, life = failed, lifetime(ttls[i], args.failure_ttl)
      if ending == UNREADABLE then
        overwriting('HSET', job, 'data', args.no_call, 'origin', args.queue_name)
      end
      call('HSET', job, 'status', 'failed', 'ended_at', time, 'worker_name', worker)
      overwriting('XADD', results, 'MAXLEN', '10', '*',
        'type', '2', 'exc_string', result, 'error', extra)
      failed_ids[#failed_ids + 1] = id
    end
    -- A new stream reserves 4 kB, and a copy takes only what it holds.
    if args.is_full and call('COPY', results, results .. ':copy') == 1 then
      call('RENAME', results .. ':copy', results)
    end
    ended[#ended + 1] = job
    call('EXPIRE', job, life.seconds)
    call('EXPIRE', results, life.seconds)
    registry[#registry + 1] = life.ends
    registry[#registry + 1] = id
  end
end

for key, members in pairs({[keys.finished] = finished, [keys.failed] = failed}) do
  if #members > 0 then
    overwriting('ZADD', key, unpack(members))
    call('ZREMRANGEBYSCORE', key, '-inf', now)
    local last = tonumber(call('ZRANGE', key, -1, -1, 'WITHSCORES')[2])
    call('EXPIRE', key, math.floor(math.min(last - now, args.max_ttl)))
  end
end
if #failed_ids > 0 then bound_failed_jobs(failed_ids, now) end

-- Take the jobs off the queue.

if at_head then
  call('LTRIM', queue, count, -1)
elseif args.from_tail then
  for i = count, 1, -1 do call('LREM', queue, -1, ids[i]) end
else
  for i = 1, count do call('LREM', queue, 1, ids[i]) end
end
if count > 0 and not args.from_tail then call('HDEL', control, 'attempt') end

-- Queue the jobs that waited for these.

for i = 1, count do
  if rate_limits[i] then free_rate_limit_slot(rate_limits[i], ids[i]) end
end
release_dependents(ended)
return reply{verdict = 'committed', jobs_wait = call('LLEN', queue) > 0, time = commit_time}
