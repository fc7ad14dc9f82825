-- Bounds what a tenant's failed jobs hold. The newest keep their time to live, and as many of them
-- as fit keep their arguments, so that they can be requeued. The others cost no more than finished
-- jobs do.

-- `registry` is RQ's set of the failed jobs, to which `new_ids` have just been added. `batch` has
-- the commit's settings.
local function bound_failed_jobs(registry, new_ids, batch, now)
  local call, most = redis.call, batch.kept_failures

  local function large_size(id)
    local size = redis.pcall('HSTRLEN', batch.job_prefix .. id, 'data')
    return not is_error(size) and size > batch.small_data_bytes and size
  end

  -- The id of a failed job may have been used again since.
  local function is_ours_and_failed(id)
    local hash = redis.pcall('HMGET', batch.job_prefix .. id, 'status', 'origin')
    return hash[1] == 'failed' and (not hash[2] or hash[2] == batch.queue_name)
  end

  local function discard_arguments(id)
    if is_ours_and_failed(id) then call('HSET', batch.job_prefix .. id, 'data', batch.discarded) end
  end

  for _, id in ipairs(call('ZREVRANGE', registry, most, most + #new_ids - 1)) do
    if large_size(id) then discard_arguments(id) end
    call('ZADD', registry, 'LT', now + batch.result_ttl, id)
    if is_ours_and_failed(id) then
      call('EXPIRE', batch.job_prefix .. id, batch.result_ttl, 'LT')
      call('EXPIRE', batch.result_prefix .. id, batch.result_ttl, 'LT')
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
  local room = batch.kept_failure_bytes
  for _, id in ipairs(call('ZREVRANGE', registry, 0, most - 1)) do
    local size = large_size(id)
    if size and size <= room then
      room = room - size
    elseif size then
      discard_arguments(id)
    end
  end
end
