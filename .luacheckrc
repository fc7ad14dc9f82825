-- Redis runs Lua 5.1, and gives each script these.
std = 'lua51'
read_globals = {'ARGV', 'KEYS', 'cjson', 'cmsgpack', 'redis'}

-- The worker puts prelude.lua in front of each script, and other files where it says `--#include`.
-- Such a file has no `#!lua` line. What it declares is for the files that come after it.
local FOLDER = 'worker/diskgraph_worker/storage/lua/'

local function source(name)
  return assert(io.open(FOLDER .. name)):read('*a')
end

local function add_declared(names, file)
  for line in source(file):gmatch('[^\n]+') do
    local declared = line:match('^local function ([%w_]+)') or line:match('^local ([%w_, ]+)=')
    for name in (declared or ''):gmatch('[%w_]+') do names[#names + 1] = name end
  end
  return names
end

for file in require('lfs').dir(FOLDER) do
  if file:match('%.lua$') then
    local given = file == 'prelude.lua' and {} or add_declared({}, 'prelude.lua')
    for included in source(file):gmatch('\n%-%-#include (%S+)') do add_declared(given, included) end
    local ignore = {}
    if not source(file):match('^#!lua') then
      for _, name in ipairs(add_declared({}, file)) do ignore[#ignore + 1] = '211/' .. name end
    end
    files[FOLDER .. file] = {read_globals = given, ignore = ignore}
  end
end
