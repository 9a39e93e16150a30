#!lua flags=allow-oom
-- Deletes every key of a study at once, so that no worker or labeler sees half of it.
-- KEYS: the set of pool numbers, then all keys to delete.
-- ARGV: the pool numbers that the caller knows of.
-- Returns how many keys existed, or -1 if a pool was added meanwhile.

local known = {}
for _, number in ipairs(ARGV) do
  known[number] = true
end
for _, number in ipairs(redis.pcall('SMEMBERS', KEYS[1])) do
  if not known[number] then
    return -1
  end
end
return redis.call('UNLINK', unpack(KEYS))
