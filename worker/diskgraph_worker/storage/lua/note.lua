#!lua flags=allow-oom
-- Sets a field of the tenant's control hash, or deletes it if the value is ''.

if fence() then return reply{} end
if args.value == '' then
  redis.call('HDEL', keys.control, args.field)
else
  redis.call('HSET', keys.control, args.field, args.value)
end
return reply{done = true}
