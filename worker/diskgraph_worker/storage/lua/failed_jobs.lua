-- Bounds what a tenant's failed jobs hold. The newest keep their time to live, and as many of them
-- as fit keep their arguments, so that they can be requeued. The others cost no more than finished
-- jobs do.

-- `new_ids` have just been added to RQ's registry of failed jobs.
local function bound_failed_jobs(new_ids, now)
  local call, registry, most = redis.call, keys.failed, args.kept_failures

  local function large_size(id)
    local size = redis.pcall('HSTRLEN', args.job_prefix .. id, 'data')
    return not is_error(size) and size > args.small_data_bytes and size
  end

  -- The id of a failed job may have been used again since.
  local function is_ours_and_failed(id)
    local job = read_hash(args.job_prefix .. id, 'status', 'origin')
    return job.status == 'failed' and (not job.origin or job.origin == args.queue_name)
  end

  local function discard_arguments(id)
    if is_ours_and_failed(id) then call('HSET', args.job_prefix .. id, 'data', args.discarded) end
  end

  for _, id in ipairs(call('ZREVRANGE', registry, most, most + #new_ids - 1)) do
    if large_size(id) then discard_arguments(id) end
    call('ZADD', registry, 'LT', now + args.result_ttl, id)
    if is_ours_and_failed(id) then
      call('EXPIRE', args.job_prefix .. id, args.result_ttl, 'LT')
      call('EXPIRE', args.result_prefix .. id, args.result_ttl, 'LT')
    end
  end

  local has_grown = false
  for _, id in ipairs(new_ids) do
    if large_size(id) then
      has_grown = true
      if call('ZREVRANK', registry, id) >= most then discard_arguments(id) end
    end
  end
  if not has_grown then return end
  local room = args.kept_failure_bytes
  for _, id in ipairs(call('ZREVRANGE', registry, 0, most - 1)) do
    local size = large_size(id)
    if size and size <= room then
      room = room - size
    elseif size then
      discard_arguments(id)
    end
  end
end
