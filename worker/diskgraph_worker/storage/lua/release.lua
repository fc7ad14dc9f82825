#!lua flags=allow-oom
-- Queues the scheduled jobs that are due, the deferred jobs that no longer need to wait, and the
-- ready ones, which an `rq worker` set out to queue and then left to its queue's maintenance.

--#include held_jobs.lua

local JOBS_PER_QUEUE = 1000
local has_more = false
for _, queue in ipairs(args.queue_names) do
  local scheduled, deferred = args.scheduled_prefix .. queue, args.deferred_prefix .. queue
  local ready = args.ready_to_enqueue_prefix .. queue
  if redis.call('EXISTS', scheduled, deferred, ready) > 0 then
    local left = strings(redis.pcall('ZRANGE', ready, 0, JOBS_PER_QUEUE - 1))
    for _, id in ipairs(left) do release_job(id, queue, 'ready_to_enqueue') end
    local due = strings(redis.pcall('ZRANGEBYSCORE', scheduled, '-inf', now_ms() / 1000,
      'LIMIT', 0, JOBS_PER_QUEUE))
    for _, id in ipairs(due) do release_job(id, queue, 'scheduled') end
    if math.max(#due, #left) == JOBS_PER_QUEUE then has_more = true end
    -- A commit releases its jobs' dependents. This finds those whose dependency was deleted.
    for _, id in ipairs(strings(redis.pcall('ZRANDMEMBER', deferred, JOBS_PER_QUEUE))) do
      release_if_dependencies_met(id)
    end
  end
end
return reply{has_more = has_more}
