#!lua flags=allow-oom
-- Queues the scheduled jobs that are due, and the deferred jobs that no longer need to wait.
-- Returns 1 if more scheduled jobs are due, or else 0.
-- ARGV  1 RQ's prefixes and the time, as a msgpack map  2... the names of queues

--#include held_jobs.lua

local JOBS_PER_QUEUE = 1000
local rq, has_more = cmsgpack.unpack(ARGV[1]), 0
for i = 2, #ARGV do
  local scheduled, deferred = rq.scheduled_prefix .. ARGV[i], rq.deferred_prefix .. ARGV[i]
  if redis.call('EXISTS', scheduled, deferred) > 0 then
    local due = strings(redis.pcall('ZRANGEBYSCORE', scheduled, '-inf', now_ms() / 1000,
      'LIMIT', 0, JOBS_PER_QUEUE))
    for _, id in ipairs(due) do release_job(rq, id, ARGV[i], 'scheduled') end
    if #due == JOBS_PER_QUEUE then has_more = 1 end
    -- A commit releases its jobs' dependents. This finds those whose dependency was deleted.
    for _, id in ipairs(strings(redis.pcall('ZRANDMEMBER', deferred, JOBS_PER_QUEUE))) do
      release_if_dependencies_met(rq, id)
    end
  end
end
return has_more
