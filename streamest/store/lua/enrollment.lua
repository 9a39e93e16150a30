#!lua
-- Takes, renews or uses the right to fill a study's pool. It ends with the command that starts the study.
-- Its end is kept in the state, as a server that is short of memory may evict any key with an expiry.
-- KEYS: state, items, control.
-- ARGV: action (take, renew, items or control), the caller's token, how long the right lasts in milliseconds,
--       and for take the digest of the items, or for a stream the entries as for `append`.
-- Returns for take what it found, and else the last entry's id. Returns nothing if the study or the right is gone.
-- include shared

local state, streams = KEYS[1], {items = KEYS[2], control = KEYS[3]}
local action, token, length, given = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local holder, ends, digest = unpack(redis.call('HMGET', state, 'enroller', 'enroller-ends', 'digest'))

local function was_written(stream)
  local facts = redis.call('EXISTS', stream) == 1 and redis.call('XINFO', 'STREAM', stream) or {}
  for i = 1, #facts, 2 do
    if facts[i] == 'last-generated-id' then
      return facts[i + 1] ~= '0-0'
    end
  end
  return false
end

local reply = '0-0'
if redis.call('EXISTS', state) == 0 then
  return false
elseif action == 'take' then
  if digest ~= given and (digest or was_written(streams.items)) then
    return 'other'
  elseif digest and not holder and was_written(streams.control) then
    return 'begun'
  elseif holder and holder ~= token and tonumber(ends) > milliseconds() then
    return 'held'
  end
  reply = digest and 'abandoned' or 'new'
  redis.call('HSET', state, 'enroller', token, 'digest', given)
elseif holder ~= token then
  return false
elseif action ~= 'renew' then
  for _, fields in ipairs(cmsgpack.unpack(given)) do
    reply = redis.call('XADD', streams[action], '*', unpack(fields))
  end
end
if action == 'control' then
  redis.call('HDEL', state, 'enroller', 'enroller-ends')
else
  redis.call('HSET', state, 'enroller-ends', string.format('%d', milliseconds() + length))
end
return reply
