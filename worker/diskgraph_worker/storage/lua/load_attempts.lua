#!lua flags=allow-oom
-- Replaces a tenant's record of attempts to load it, unless it is no longer the one that was read.
-- A record that is '' is absent.

if (redis.call('HGET', keys.records, args.tenant) or '') ~= args.read then return reply{} end
if args.record == '' then
  redis.call('HDEL', keys.records, args.tenant)
else
  redis.call('HSET', keys.records, args.tenant, args.record)
end
if args.alerts_workers then redis.call('INCR', keys.epoch) end
return reply{done = true}
