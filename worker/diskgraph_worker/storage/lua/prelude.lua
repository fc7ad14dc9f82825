-- Put in front of every script. `run_script` sends `keys` and `args` as msgpack maps, in pieces.
-- A script that acts for a tenant has the keys leases, owners, control and state, and the arguments
-- tenant, worker and lease: the tenant's entry in owners when the worker peeked.

local last_piece = ARGV[1] + 1
local keys, args =
  unpack(cmsgpack.unpack(last_piece > 2 and table.concat(ARGV, '', 2, last_piece) or ARGV[2]))

-- One of the long strings that follow the pieces.
local function text(i)
  return ARGV[last_piece + i]
end

-- Every script returns through this. A field that is false or nil is left out, and true is 1.
local function reply(fields)
  local flat = {}
  for name, value in pairs(fields) do
    if value then flat[#flat + 1], flat[#flat + 2] = name, value end
  end
  return flat
end

local function is_error(answer)
  return type(answer) == 'table' and answer.err ~= nil
end

-- Some fields of a hash, by name; or the error, if the key is no hash.
local function read_hash(key, ...)
  local values = redis.pcall('HMGET', key, ...)
  if is_error(values) then return values end
  local fields = {}
  for i, name in ipairs({...}) do fields[name] = values[i] or nil end
  return fields
end

-- The fields of the first entry that XRANGE or XREVRANGE finds, by name, with its `id`; or nil.
local function read_entry(command, stream, from, to)
  local entry = redis.pcall(command, stream, from, to, 'COUNT', 1)[1]
  if not entry then return nil end
  local id, flat = unpack(entry)
  local fields = {id = id}
  for i = 1, #flat, 2 do fields[flat[i]] = flat[i + 1] end
  return fields
end

local function now_ms()
  local seconds, microseconds = unpack(redis.call('TIME'))
  return seconds * 1000 + math.floor(microseconds / 1000)
end

-- The present as events have it, in Unix seconds; or `latest`, if the clock has stepped back.
local function time_after(latest)
  local seconds, microseconds = unpack(redis.call('TIME'))
  local now = string.format('%s.%06d', seconds, tonumber(microseconds))
  return (tonumber(latest) or 0) > tonumber(now) and latest or now
end

local function worker_of(lease)
  return lease and string.match(lease, '^%S+')
end

local function is_alive(worker)
  local ends = redis.call('ZSCORE', keys.leases, worker)
  return ends and tonumber(ends) > now_ms()
end

-- Why the worker may not write, or nil if it may.
local function fence()
  if redis.call('HGET', keys.owners, args.tenant) ~= args.lease then return 'lost' end
  if not is_alive(args.worker) then return 'lapsed' end
  if redis.call('HEXISTS', keys.control, 'hold') == 1 then return 'lost' end
end
