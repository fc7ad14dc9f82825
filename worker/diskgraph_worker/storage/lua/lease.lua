-- Put in front of every script. Those that act for a tenant start with these keys and arguments:
-- KEYS  1 leases  2 owners  3 control  4 state
-- ARGV  1 tenant  2 worker  3 lease: the tenant's entry in owners when the worker peeked

local function now_ms()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

local function worker_of(lease)
  return lease and string.match(lease, '^%S+')
end

local function is_alive(worker)
  local ends = redis.call('ZSCORE', KEYS[1], worker)
  return ends and tonumber(ends) > now_ms()
end

local function is_error(reply)
  return type(reply) == 'table' and reply.err ~= nil
end

-- Why the worker may not write, or nil if it may.
local function fence()
  if redis.call('HGET', KEYS[2], ARGV[1]) ~= ARGV[3] then return 'lost' end
  if not is_alive(ARGV[2]) then return 'lapsed' end
  if redis.call('HEXISTS', KEYS[3], 'hold') == 1 then return 'lost' end
end
