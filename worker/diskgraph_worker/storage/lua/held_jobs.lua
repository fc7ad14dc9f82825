-- Queues the jobs that RQ holds back: until a time, until other jobs have ended, or until their
-- rate limit has a free slot. In `rq`, each function takes the prefixes of RQ's keys and the time
-- as RQ writes it. Producers write all of these keys, so one of the wrong type is passed over.

local function strings(reply)
  return is_error(reply) and {} or reply
end

local function push_job(rq, id, origin, at_front)
  local push = at_front == '1' and 'LPUSH' or 'RPUSH'
  if is_error(redis.pcall(push, rq.queue_prefix .. origin, id)) then return end
  redis.call('HSET', rq.job_prefix .. id, 'status', 'queued', 'enqueued_at', rq.time)
end

local function fill_rate_limit(rq, name)
  local limit = rq.limit_prefix .. name
  local slots = tonumber(strings(redis.pcall('HMGET', limit, 'concurrency'))[1]) or 0
  while (tonumber(redis.pcall('ZCARD', limit .. ':allowed')) or slots) < slots do
    local id = strings(redis.pcall('ZPOPMIN', limit .. ':rate_limited'))[1]
    if not id then return end
    local job = redis.pcall('HMGET', rq.job_prefix .. id, 'status', 'origin', 'enqueue_at_front')
    if job[1] == 'rate_limited' and job[2] then
      redis.call('ZADD', limit .. ':allowed', math.floor(now_ms() / 1000), id)
      push_job(rq, id, job[2], job[3])
    end
  end
end

local function free_rate_limit_slot(rq, name, id)
  if redis.pcall('ZREM', rq.limit_prefix .. name .. ':allowed', id) == 1 then
    fill_rate_limit(rq, name)
  end
end

-- Takes a job out of the registry that held it. It may then still wait for its rate limit.
local function release_job(rq, id, origin, status)
  local key = rq.job_prefix .. id
  if redis.pcall('ZREM', rq[status .. '_prefix'] .. origin, id) ~= 1 then return end
  local job = redis.pcall('HMGET', key,
    'status', 'origin', 'enqueue_at_front', 'rate_limit_key', 'rate_limit_concurrency')
  if job[1] ~= status or job[2] ~= origin then return end
  local name, slots = job[4], tonumber(job[5])
  if not (name and slots) then return push_job(rq, id, origin, job[3]) end
  redis.pcall('SADD', rq.limits, name)
  redis.pcall('HSET', rq.limit_prefix .. name, 'concurrency', job[5])
  redis.pcall('ZADD', rq.limit_prefix .. name .. ':rate_limited', now_ms() / 1000, id)
  redis.call('HSET', key, 'status', 'rate_limited')
  fill_rate_limit(rq, name)
end

-- As in RQ, a dependency that is gone counts as met.
local function release_if_dependencies_met(rq, id)
  local job = redis.pcall('HMGET', rq.job_prefix .. id, 'origin', 'allow_dependency_failures')
  if not job[1] then return end
  local dependencies = redis.pcall('SMEMBERS', rq.job_prefix .. ':' .. id .. ':dependencies')
  for _, dependency in ipairs(strings(dependencies)) do
    local status = redis.pcall('HGET', rq.job_prefix .. dependency, 'status')
    if status and status ~= 'finished' and not (status == 'failed' and job[2] == '1') then return end
  end
  release_job(rq, id, job[1], 'deferred')
  for _, dependency in ipairs(strings(dependencies)) do
    redis.pcall('SREM', rq.job_prefix .. dependency .. ':dependents', id)
  end
  redis.call('DEL', rq.job_prefix .. ':' .. id .. ':dependencies')
end

-- `jobs` are the keys of jobs that have just ended.
local function release_dependents(rq, jobs)
  local sets = {}
  for i, job in ipairs(jobs) do sets[i] = job .. ':dependents' end
  if #sets == 0 or redis.call('EXISTS', unpack(sets)) == 0 then return end
  for _, set in ipairs(sets) do
    for _, id in ipairs(strings(redis.pcall('SMEMBERS', set))) do
      release_if_dependencies_met(rq, id)
    end
  end
end
