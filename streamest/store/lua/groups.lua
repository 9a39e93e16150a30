#!lua flags=allow-oom
-- Restores the workers' group where it was deleted, at the last entry that was applied.
-- KEYS: state, then the streams that workers read.
-- ARGV: the group, then each stream's name.
-- Returns how many groups it had to make.

local made = 0
if redis.call('EXISTS', KEYS[1]) == 1 then
  for i = 2, #KEYS do
    local cursor = 'cursor:' .. ARGV[i]
    local applied = redis.call('HGET', KEYS[1], cursor) or '0-0'
    redis.call('XLEN', KEYS[i])
    if redis.pcall('XGROUP', 'CREATE', KEYS[i], ARGV[1], applied, 'MKSTREAM').ok then
      made = made + 1
    end
  end
end
return made
