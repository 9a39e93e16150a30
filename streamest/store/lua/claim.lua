#!lua
-- Hands open requests, or checks, to a labeler. An entry cannot be put back in the stream, as each one costs a vote.
-- So a delivered request stays in `holds` until it is answered, and is free again when its hold ends.
-- KEYS: state, requests, walks, claims (request to entry id), holds (request by the end of its hold), holders, signs,
--       sent (each answered claim, with its entry's id and its vote's), votes.
-- ARGV: group, voter ('' to take any), most requests, hold in milliseconds, free requests to pass over,
--       the holder, and for how many milliseconds it is expected to be silent, the field of the votes' cursor.
-- Returns {entries' fields, where to go on among the free requests or -1 at their end, newest entry id},
-- or nothing if there is no such study.
-- include shared

local state, requests, walks, claims, holds, holders, signs, sent, votes = unpack(KEYS)
local group, voter, most, offset, holder = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[5]), ARGV[6]
local SCAN, SIGNS_KEPT = 200, 120000
if redis.call('EXISTS', state) == 0 then
  return false
end
redis.pcall('XGROUP', 'CREATE', requests, group, '0', 'MKSTREAM')
local now = milliseconds()
local taken = {}

-- Returns whether the request was left for somebody else.
local function offer(request, id, fields)
  if not (fields and is_open(walks, request)) then
    redis.call('XACK', requests, group, id)
    redis.call('HDEL', claims, request)
    redis.call('HDEL', holders, request)
    redis.call('ZREM', holds, request)
    return false
  end
  local leave = has_voted(fields, voter)
  redis.call('HSET', claims, request, id)
  redis.call('ZADD', holds, leave and 0 or now + ARGV[4], request)
  if not leave then
    redis.call('HSET', holders, request, holder)
    taken[#taken + 1] = fields
  end
  return leave
end

-- A request that is still open once its vote has been dealt with, or trimmed away, is free again.
local cursor, passed = redis.call('HGET', state, ARGV[8]) or '0-0', 0
for _, claim in ipairs(redis.call('LRANGE', sent, 0, most + SCAN)) do
  local request, id, vote = string.match(claim, '(%S+) (%S+) (%S+)')
  if before(cursor, vote) and #redis.call('XRANGE', votes, vote, vote) > 0 then
    break
  end
  passed = passed + 1
  if is_open(walks, request) then
    redis.call('HSET', claims, request, id)
    redis.call('ZADD', holds, 'NX', 0, request)
  end
end
if passed > 0 then
  redis.call('LTRIM', sent, passed, -1)
end

local free = redis.call('ZRANGEBYSCORE', holds, '-inf', now, 'LIMIT', offset, SCAN)
for _, request in ipairs(free) do
  if #taken == most then
    break
  end
  local id = redis.call('HGET', claims, request) or '0-0'
  local entry = redis.call('XRANGE', requests, id, id)[1]
  if offer(request, id, entry and entry[2]) then
    offset = offset + 1
  end
end
local more = #free == SCAN or passed > most + SCAN

if #taken < most then
  local reply = redis.call('XREADGROUP', 'GROUP', group, 'streamest', 'COUNT', most - #taken, 'STREAMS', requests, '>')
  for _, entry in ipairs(reply and reply[1][2] or {}) do
    offer(entry[2][2], entry[1], entry[2])
    more = true
  end
end
if #taken > 0 then
  redis.call('ZREMRANGEBYSCORE', signs, '-inf', now - SIGNS_KEPT)
  redis.call('ZADD', signs, 'GT', now + ARGV[7], holder)
end
local newest = #taken == 0 and redis.call('XREVRANGE', requests, '+', '-', 'COUNT', 1)[1]
return {taken, more and offset or -1, newest and newest[1] or '0-0'}
