#!lua
-- Writes votes and settles the claims that they answer, so that a crash cannot do just one of the two.
-- KEYS: state, votes, requests, claims, holds, holders, signs, sent, walks (see claim.lua).
-- ARGV: group, '1' if a voter may repeat, and a MessagePack list of {item, vote, request, voter, further fields...}.
-- Returns how many of them answer a request that was claimed and is still open, or nothing if there is no such study.
-- include shared

local state, votes, requests, claims, holds, holders, signs, sent, walks = unpack(KEYS)
if redis.call('EXISTS', state) == 0 then
  return false
end

-- A vote that the worker will refuse leaves the request open, and somebody else must get it.
local function answers(id, item, voter)
  local entry = redis.call('XRANGE', requests, id, id)[1]
  local fields = entry and entry[2]
  return not fields or (fields[4] == item and (ARGV[2] == '1' or not has_voted(fields, voter)))
end

local now, in_time = milliseconds(), 0
for _, vote in ipairs(cmsgpack.unpack(ARGV[3])) do
  local item, request, voter = vote[1], vote[3], vote[4]
  local fields = {'item', item, 'vote', vote[2]}
  if request ~= '' then
    table.insert(fields, 'request')
    table.insert(fields, request)
  end
  if voter ~= '' then
    table.insert(fields, 'voter')
    table.insert(fields, voter)
  end
  for i = 5, #vote do
    table.insert(fields, vote[i])
  end
  local written = redis.call('XADD', votes, '*', unpack(fields))
  local id = redis.call('HGET', claims, request)
  show_life(holders, signs, request, now)
  if id and answers(id, item, voter) then
    in_time = in_time + (is_open(walks, request) and 1 or 0)
    redis.call('XACK', requests, ARGV[1], id)
    redis.call('HDEL', claims, request)
    redis.call('HDEL', holders, request)
    redis.call('ZREM', holds, request)
    redis.call('RPUSH', sent, request .. ' ' .. id .. ' ' .. written)
  elseif id then
    redis.call('ZADD', holds, 0, request)
  end
end
return in_time
