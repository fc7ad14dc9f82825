#!lua
-- Writes one field of a snapshot that is not yet published. Chunk 0 starts the slot afresh.

if fence() then return reply{} end
local state = read_hash(keys.state, 'tip', 'snapshots')
if not state.tip or string.find(state.snapshots or '', args.slot, 1, true) then return reply{} end
if args.field == '0' then redis.call('UNLINK', keys.draft) end
redis.call('HSET', keys.draft, args.field, args.value)
return reply{done = true}
