#!lua
-- Adds entries to a stream of a study that exists.
-- KEYS: state, the stream.
-- ARGV: the entries, as a MessagePack list of lists of field names and values.
-- Returns the last entry's id, or nothing if there is no such study.

if redis.call('EXISTS', KEYS[1]) == 0 then
  return false
end
local id = '0-0'
for _, fields in ipairs(cmsgpack.unpack(ARGV[1])) do
  id = redis.call('XADD', KEYS[2], '*', unpack(fields))
end
return id
