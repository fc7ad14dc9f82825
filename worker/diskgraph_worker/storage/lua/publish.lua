#!lua
-- Makes a verified draft the newest snapshot, and trims the log behind the older one.

if fence() then return reply{} end
local state = read_hash(keys.state, 'tip', 'snapshots')
if (state.snapshots or '') ~= args.slots_before or redis.call('HLEN', keys.draft) ~= args.fields then
  return reply{}
end

-- Redis may have come back with older data, and taken another history since.
if state.tip ~= args.tip then
  local entry = read_entry('XRANGE', keys.log, args.seq, args.seq)
  if not entry or entry.tip ~= args.tip then return reply{} end
end

redis.call('XTRIM', keys.log, 'MINID', args.first_seq_kept)
redis.call('HSET', keys.state, 'snapshots', args.slots, 'snapshot_time', redis.call('TIME')[1])
redis.call('UNLINK', unpack(keys.free_slots))
return reply{done = true}
