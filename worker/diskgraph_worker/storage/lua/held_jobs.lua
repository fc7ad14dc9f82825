-- Queues the jobs that RQ holds back: until a time, until other jobs have ended, or until their
-- rate limit has a free slot. `args` must have the fields of `rq_settings`. Producers write all of
-- these keys, so one of the wrong type is passed over.

local function strings(answer)
  return is_error(answer) and {} or answer
end

local function push_job(id, job)
  local push = job.enqueue_at_front == '1' and 'LPUSH' or 'RPUSH'
  if is_error(redis.pcall(push, args.queue_prefix .. job.origin, id)) then return end
  redis.call('HSET', args.job_prefix .. id, 'status', 'queued', 'enqueued_at', args.time)
end

local function fill_rate_limit(name)
  local limit = args.limit_prefix .. name
  local slots = tonumber(read_hash(limit, 'concurrency').concurrency) or 0
  while (tonumber(redis.pcall('ZCARD', limit .. ':allowed')) or slots) < slots do
    local id = strings(redis.pcall('ZPOPMIN', limit .. ':rate_limited'))[1]
    if not id then return end
    local job = read_hash(args.job_prefix .. id, 'status', 'origin', 'enqueue_at_front')
    if job.status == 'rate_limited' and job.origin then
      redis.call('ZADD', limit .. ':allowed', math.floor(now_ms() / 1000), id)
      push_job(id, job)
    end
  end
end

local function free_rate_limit_slot(name, id)
  if redis.pcall('ZREM', args.limit_prefix .. name .. ':allowed', id) == 1 then
    fill_rate_limit(name)
  end
end

-- Takes a job out of the registry that held it. It may then still wait for its rate limit.
local function release_job(id, origin, status)
  local key = args.job_prefix .. id
  if redis.pcall('ZREM', args[status .. '_prefix'] .. origin, id) ~= 1 then return end
  local job = read_hash(key,
    'status', 'origin', 'enqueue_at_front', 'rate_limit_key', 'rate_limit_concurrency')
  if job.status ~= status or job.origin ~= origin then return end
  local name, slots = job.rate_limit_key, job.rate_limit_concurrency
  if not (name and tonumber(slots)) then return push_job(id, job) end
  redis.pcall('SADD', args.limits, name)
  redis.pcall('HSET', args.limit_prefix .. name, 'concurrency', slots)
  redis.pcall('ZADD', args.limit_prefix .. name .. ':rate_limited', now_ms() / 1000, id)
  redis.call('HSET', key, 'status', 'rate_limited')
  fill_rate_limit(name)
end

-- As in RQ, a dependency that is gone counts as met.
local function release_if_dependencies_met(id)
  local job = read_hash(args.job_prefix .. id, 'origin', 'allow_dependency_failures')
  if not job.origin then return end
  local dependencies = redis.pcall('SMEMBERS', args.job_prefix .. ':' .. id .. ':dependencies')
  for _, dependency in ipairs(strings(dependencies)) do
    local status = redis.pcall('HGET', args.job_prefix .. dependency, 'status')
    local may_fail = job.allow_dependency_failures == '1'
    if status and status ~= 'finished' and not (status == 'failed' and may_fail) then return end
  end
  release_job(id, job.origin, 'deferred')
  for _, dependency in ipairs(strings(dependencies)) do
    redis.pcall('SREM', args.job_prefix .. dependency .. ':dependents', id)
  end
  redis.call('DEL', args.job_prefix .. ':' .. id .. ':dependencies')
end

-- `jobs` are the keys of jobs that have just ended.
local function release_dependents(jobs)
  local sets = {}
  for i, job in ipairs(jobs) do sets[i] = job .. ':dependents' end
  if #sets == 0 or redis.call('EXISTS', unpack(sets)) == 0 then return end
  for _, set in ipairs(sets) do
    for _, id in ipairs(strings(redis.pcall('SMEMBERS', set))) do
      release_if_dependencies_met(id)
    end
  end
end
