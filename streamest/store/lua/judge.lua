#!lua flags=allow-oom
-- Takes or renews the right to run a study's judge, so that one worker does, and stores the judge's counts.
-- The study's owner may take it at once. Another worker may if the owner does not, as it may lack the file.
-- KEYS: state, lease.
-- ARGV: the worker's name, for how many milliseconds (0 to let go), the counts or ''.
-- Returns the counts while the caller has the right, else nothing.
-- include shared

local state, worker, length = KEYS[1], ARGV[1], tonumber(ARGV[2])
if redis.call('EXISTS', state) == 0 then
  return false
end
local now, holder, ends = milliseconds(), unpack(redis.call('HMGET', state, 'judge-holder', 'judge-ends'))
if not ends then
  ends = now
  redis.call('HSET', state, 'judge-ends', string.format('%d', ends))
end
if holder ~= worker then
  local owns = string.match(lease_holder(KEYS[2], state) or '', '^(.*)#') == worker
  if length == 0 or now < ends + (owns and 0 or 2000) then
    return false
  end
elseif ARGV[3] ~= '' then
  redis.call('HSET', state, 'judge-calls', ARGV[3])
end
redis.call('HSET', state, 'judge-holder', worker, 'judge-ends', string.format('%d', now + length))
return redis.call('HGET', state, 'judge-calls') or '{}'
