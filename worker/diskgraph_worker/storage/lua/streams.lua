-- Adds a commit's events and changes to their streams, and trims those.

-- Adds the event whose values start at `i`, as `pack_events` lays them out. Returns where the next
-- starts, and Redis's answer.
local function add_event(command, values, i, at)
  local kind, id, disk, component, absorbed, size = unpack(values, i, i + 5)
  if kind ~= args.MERGE then
    local parts, offset = unpack(values, i + 6, i + 7)
    return i + 8, command('XADD', keys.events, id, 'disk', disk, 'component', component,
      'absorbed', absorbed, 'size', size, 'kind', args.event_kinds[kind + 1], 'parts', parts,
      'at', at, 'offset', offset)
  elseif args.events_have_offsets then
    return i + 7, command('XADD', keys.events, id, 'disk', disk, 'component', component,
      'absorbed', absorbed, 'size', size, 'at', at, 'offset', values[i + 6])
  end
  return i + 6, command('XADD', keys.events, id, 'disk', disk, 'component', component,
    'absorbed', absorbed, 'size', size, 'at', at)
end

-- Returns false, with nothing written, if the stream refuses the first event. It may, since a stream
-- remembers the ids of deleted entries.
local function add_events(at)
  local values = cmsgpack.unpack(args.events)
  local i, last = 1, #values
  if last > 0 then
    local answer
    i, answer = add_event(redis.pcall, values, i, at)
    if is_error(answer) then return false end
  elseif args.tip == '' and redis.call('EXISTS', keys.events) == 0 then
    -- An empty stream, for consumer groups to attach to.
    redis.call('XGROUP', 'CREATE', keys.events, 'maker', '0', 'MKSTREAM')
    redis.call('XGROUP', 'DESTROY', keys.events, 'maker')
  end
  while i <= last do i = add_event(redis.call, values, i, at) end
  return true
end

-- `pack_changes` lays out the entries and their columns.
local function add_changes(feed, at)
  local previous, first_offset = feed.previous_mark, nil
  for i, entry in ipairs(feed.entries) do
    local id, cause, pieces, offset = unpack(entry)
    local ids, before, after = text(3 * i - 2), text(3 * i - 1), text(3 * i)
    first_offset = first_offset or offset
    if offset ~= first_offset then previous = feed.mark end
    local command = {'XADD', keys.changes, id, 'cause', cause, 'pieces', pieces, 'ids', ids,
      'before', before, 'after', after, 'at', at, 'mark', feed.mark, 'previous', previous,
      'offset', offset}
    -- Only deleted entries can be in the way by now. A reader sees the hole that this leaves.
    if is_error(redis.pcall(unpack(command))) then
      redis.call('UNLINK', keys.changes)
      redis.call(unpack(command))
    end
  end
end

-- Drops the items whose `offset` is not within `kept.from` and `kept.to`, but never the newest. Items
-- are numbered by the first part of their entries' ids. It searches outward from the oldest, as
-- entries may be large and few of them go.
local function trim_by_offset(stream, kept)
  local function read(from)
    local entry = read_entry('XRANGE', stream, from, '+')
    if not entry then return kept.newest, true end
    local offset = tonumber(entry.offset) or -1
    return tonumber(string.match(entry.id, '%d+')), offset >= kept.from and offset <= kept.to
  end

  local dropped, is_kept = read('-')
  if is_kept then return end
  local first_kept, stride = kept.newest, 1
  while first_kept - dropped > 1 do
    local seq = math.min(dropped + stride, math.floor((dropped + first_kept) / 2))
    if select(2, read(string.format('%d', seq))) then
      first_kept = seq
    else
      dropped, stride = seq, 2 * stride
    end
  end
  redis.call('XTRIM', stream, 'MINID', string.format('%d', first_kept))
end
