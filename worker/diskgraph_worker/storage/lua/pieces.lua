-- Joins the arguments that `in_pieces` of scripts.py cut up, and makes them the script's ARGV.
-- ARGV  the first piece of each argument; then, for each further piece, its argument's number and
--       the piece; last, the number of arguments

local ARGV = (function(sent)
  local count, cut = tonumber(sent[#sent]), {}
  local whole = {}
  for i = 1, count do whole[i] = sent[i] end -- `unpack` stops at 8,000
  for i = count + 1, #sent - 1, 2 do
    local number = tonumber(sent[i])
    cut[number] = cut[number] or {sent[number]}
    table.insert(cut[number], sent[i + 1])
  end
  for number, pieces in pairs(cut) do whole[number] = table.concat(pieces) end
  return whole
end)(ARGV)
