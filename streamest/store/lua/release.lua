#!lua flags=allow-oom
-- Ends the holds of labelers who have been silent, so that others get their requests and checks.
-- KEYS: state, walks, holders, signs, holds, check-holds.
-- ARGV: the milliseconds of silence; negative for every holder.
-- Returns {how many}, or nothing if there is no such study.
-- include shared

local state, walks, holders, signs = unpack(KEYS)
if redis.call('EXISTS', state) == 0 then
  return false
end
local now, silence, freed = milliseconds(), tonumber(ARGV[1]), 0
for _, holds in ipairs({KEYS[5], KEYS[6]}) do
  for _, request in ipairs(forsaken(walks, holds, holders, signs, now, silence < 0 and math.huge or now - silence, -1)) do
    redis.call('ZADD', holds, 0, request)
    freed = freed + 1
  end
end
return {freed}
