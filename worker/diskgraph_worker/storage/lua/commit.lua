#!lua
-- Commits a batch. A script cannot roll back, so everything that can fail is checked first; the
-- first line makes Redis refuse or run the whole script when it is out of memory.
-- KEYS  1 leases  2 owners  3 control  4 state
--       5 queue  6 log  7 events  8 finished jobs  9 failed jobs  10 server id
-- ARGV  1 tenant  2 worker  3 lease
--       4 settings, as a msgpack map  5 outcomes  6 events  7 log entry, or ''
--       8 the worker's backlog quota, or 0  9 1 if the server is past its maxmemory

--#include pieces.lua
--#include held_jobs.lua
--#include failed_jobs.lua

local control, state, queue, log, events = KEYS[3], KEYS[4], KEYS[5], KEYS[6], KEYS[7]
local SKIPPED, FINISHED, UNREADABLE = 0, 1, 3
local batch, entry = cmsgpack.unpack(ARGV[4]), ARGV[7]
local call = redis.call

-- Check.

local tip = redis.pcall('HGET', state, 'tip') or ''
if entry ~= '' and tip == batch.new_tip then -- its reply was lost
  local waiting = redis.pcall('LLEN', queue)
  local newest = redis.pcall('XREVRANGE', log, '+', '-', 'COUNT', 1)[1]
  return {'committed', is_error(waiting) and 1 or waiting, newest and tonumber(newest[2][6]) or 0}
end
local refusal = fence()
if refusal then return {refusal} end
if batch.tip and tip ~= batch.tip then return {'stale'} end

local outcomes = cmsgpack.unpack(ARGV[5]) -- rows of id, ending, result, extra
local count = #outcomes
local head = redis.pcall('LRANGE', queue, 0, math.max(count - 1, 0)) -- an expiry has no jobs
if is_error(head) then return {'stale'} end
local at_head, hashes = not batch.from_tail, {}
for i = 1, count do
  local id, ending = outcomes[i][1], outcomes[i][2]
  if head[i] ~= id then at_head = false end
  if ending ~= SKIPPED then
    local hash = redis.pcall('HMGET', batch.job_prefix .. id, 'status',
      ending == FINISHED and 'result_ttl' or 'failure_ttl', 'origin', 'rate_limit_key', 'enqueued_at')
    local status = hash[1]
    local withdrawn = status == 'canceled' or status == 'finished' or status == 'failed'
    if not withdrawn and (status ~= 'queued' or ending == UNREADABLE) then
      local size = redis.pcall('HSTRLEN', batch.job_prefix .. id, 'data')
      withdrawn = (is_error(size) or size == 0) ~= (ending == UNREADABLE)
    end
    if hash[3] and hash[3] ~= batch.queue_name then withdrawn = true end
    -- Its effects are already in the worker's memory, or a later job may rest on its failure.
    if withdrawn then return {'stale'} end
    hashes[i] = hash
  end
end
if not at_head and not batch.from_tail then
  -- A job was pushed to the front, or removed, since the peek.
  for i = 1, count do
    if outcomes[i][2] ~= SKIPPED and not call('LPOS', queue, outcomes[i][1]) then
      return {'stale'}
    end
  end
end

local fields = cmsgpack.unpack(ARGV[6]) -- the values of all the events, end to end
if entry ~= '' then
  local home = call('HGET', control, 'home')
  if home and home ~= call('GET', KEYS[10]) then return {'stale'} end
  for key, next_id in pairs({[log] = batch.seq, [events] = batch.next_event}) do
    local ahead = redis.pcall('XRANGE', key, next_id, '+', 'COUNT', 1)
    if is_error(ahead) or #ahead > 0 then return {'blocked', key} end
  end
end

-- Write the events and the log.

-- Adds the event whose values start at `i`. Returns where the next starts, and Redis's reply.
local function add_event(command, i)
  if fields[i + 3] ~= '[]' then -- a merge
    return i + 5, command('XADD', events, fields[i], 'disk', fields[i + 1],
      'component', fields[i + 2], 'absorbed', fields[i + 3], 'size', fields[i + 4])
  end
  return i + 7, command('XADD', events, fields[i], 'disk', fields[i + 1],
    'component', fields[i + 2], 'absorbed', fields[i + 3], 'size', fields[i + 4],
    'kind', fields[i + 5], 'parts', fields[i + 6])
end

local commit_time = now_ms() + 1 -- rounded up, so that no disk expires early
if entry ~= '' then
  local i, values, reply = 1, #fields, nil
  if values > 0 then
    -- A stream remembers the ids of deleted entries. This is the first write, so it may fail.
    i, reply = add_event(redis.pcall, i)
    if is_error(reply) then return {'blocked', events} end
  elseif call('EXISTS', events) == 0 and batch.tip == '' then
    -- An empty stream, for consumer groups to attach to.
    call('XGROUP', 'CREATE', events, 'maker', '0', 'MKSTREAM')
    call('XGROUP', 'DESTROY', events, 'maker')
  end
  while i <= values do i = add_event(call, i) end
  if batch.max_events > 0 then call('XTRIM', events, 'MAXLEN', batch.max_events) end
  local time = batch.is_timed and {'time', string.format('%d', commit_time)} or {}
  call('XADD', log, batch.seq, 'tip', batch.new_tip, 'data', entry, unpack(time))
  call('HSET', state, unpack(batch.state))
end

-- Say when a worker must next look for expired disks. An expiry knows that; a put can only bring
-- the time forward.

if batch.next_expiry == '' then
  call('HDEL', state, 'next_expiry')
elseif batch.next_expiry then
  call('HSET', state, 'next_expiry', batch.next_expiry)
elseif batch.shortest_lifetime then
  local deadline = commit_time + tonumber(batch.shortest_lifetime)
  if deadline < (tonumber(call('HGET', state, 'next_expiry')) or math.huge) then
    call('HSET', state, 'next_expiry', string.format('%d', deadline))
  end
end

-- Clients pace themselves by the quota.
if (entry ~= '' or tip ~= '') and (call('HGET', control, batch.backlog_field) or '0') ~= ARGV[8] then
  if ARGV[8] == '0' then
    call('HDEL', control, batch.backlog_field)
  else
    call('HSET', control, batch.backlog_field, ARGV[8])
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
  if not (seconds >= 0 and seconds <= batch.max_ttl) then seconds = batch.max_ttl end
  seconds = math.max(1, math.floor(seconds))
  known = {string.format('%d', seconds), string.format('%d', now + seconds)}
  lifetimes[asked or default] = known
  return known
end

local finished, failed, failed_ids, ended = {}, {}, {}, {}
local job_prefix, result_prefix, worker, time =
  batch.job_prefix, batch.result_prefix, ARGV[2], batch.time
for i = 1, count do
  local id, ending, result, extra = unpack(outcomes[i])
  if ending ~= SKIPPED then
    local job, results = job_prefix .. id, result_prefix .. id
    local registry, life
    if ending == FINISHED then
      registry, life = finished, lifetime(hashes[i][2], batch.result_ttl)
      call('HSET', job, 'status', 'finished', 'ended_at', time, 'worker_name', worker,
        'diskgraph_ran', hashes[i][5] or '')
      if extra ~= '' then call('HSET', job, 'data', extra) end
      overwriting('XADD', results, '*', 'type', '1', 'return_value', result)
    else
      registry, life = failed, lifetime(hashes[i][2], batch.failure_ttl)
      if ending == UNREADABLE then
        overwriting('HSET', job, 'data', batch.no_call, 'origin', batch.queue_name)
      end
      call('HSET', job, 'status', 'failed', 'ended_at', time, 'worker_name', worker)
      overwriting('XADD', results, 'MAXLEN', '10', '*',
        'type', '2', 'exc_string', result, 'error', extra)
      failed_ids[#failed_ids + 1] = id
    end
    -- A new stream reserves 4 kB, and a copy takes only what it holds.
    if ARGV[9] == '1' and call('COPY', results, results .. ':copy') == 1 then
      call('RENAME', results .. ':copy', results)
    end
    ended[#ended + 1] = job
    call('EXPIRE', job, life[1])
    call('EXPIRE', results, life[1])
    registry[#registry + 1] = life[2]
    registry[#registry + 1] = id
  end
end

for key, members in pairs({[KEYS[8]] = finished, [KEYS[9]] = failed}) do
  if #members > 0 then
    overwriting('ZADD', key, unpack(members))
    call('ZREMRANGEBYSCORE', key, '-inf', now)
    local last = tonumber(call('ZRANGE', key, -1, -1, 'WITHSCORES')[2])
    call('EXPIRE', key, math.floor(math.min(last - now, batch.max_ttl)))
  end
end
if #failed_ids > 0 then bound_failed_jobs(KEYS[9], failed_ids, batch, now) end

-- Take the jobs off the queue.

if at_head then
  call('LTRIM', queue, count, -1)
elseif batch.from_tail then
  for i = count, 1, -1 do call('LREM', queue, -1, outcomes[i][1]) end
else
  for i = 1, count do call('LREM', queue, 1, outcomes[i][1]) end
end
if count > 0 and not batch.from_tail then call('HDEL', control, 'attempt') end

-- Queue the jobs that waited for these.

for i, hash in pairs(hashes) do
  if hash[4] then free_rate_limit_slot(batch, hash[4], outcomes[i][1]) end
end
release_dependents(batch, ended)
return {'committed', call('LLEN', queue), commit_time}
