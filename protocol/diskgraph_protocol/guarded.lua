-- Runs commands if a tenant's control hash is still as the caller saw it. Returns 1 if it was.
-- holds.py puts the line of flags in front, and sends the request as msgpack, in pieces.

local control, state = unpack(KEYS)
local request = cmsgpack.unpack(table.concat(ARGV))

if request.has_data ~= nil and request.has_data ~= (redis.call('EXISTS', state) == 1) then
  return 0
end
for field, expected in pairs(request.expected) do
  local value = redis.pcall('HGET', control, field) -- a key of another type has no fields
  if (type(value) == 'string' and value or '') ~= expected then return 0 end
end
for _, command in ipairs(request.commands) do redis.call(unpack(command)) end
return 1
