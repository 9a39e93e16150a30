#!lua flags=allow-oom
-- Sets a field in the state of a study that exists, or with an empty text removes it.
-- KEYS: state.
-- ARGV: the field, the text.

if ARGV[2] == '' then
  redis.call('HDEL', KEYS[1], ARGV[1])
elseif redis.call('EXISTS', KEYS[1]) == 1 then
  redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
end
