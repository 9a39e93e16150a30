#!lua flags=no-writes
-- Reads what a study last published, with the figures that change even when no worker runs.
-- KEYS: state, lease, items, votes, verdicts, walks, holders, signs, holds, check-holds.
-- ARGV: the milliseconds of silence after which a holder has gone.
-- Returns {format, status, problem, lease, backlog, server seconds, microseconds, requests whose holder has gone,
-- starved requests, the lowest of the vote caps that they need, 1 if some of the team have not begun,
-- why a worker cannot read its studies file, the judge's counts, 1 if a worker runs the judge}, or nothing for no study.
-- include shared

local state = KEYS[1]
if redis.call('EXISTS', state) == 0 then
  return false
end

-- XINFO's own lag can be nil or wrong after a trim.
local function unread(key, name)
  local reply = redis.pcall('XINFO', 'STREAM', key)
  local info = {}
  for i = 1, #reply, 2 do
    info[reply[i]] = reply[i + 1]
  end
  local done = redis.call('HMGET', state, 'cursor:' .. name, 'read:' .. name)
  if not info['length'] or info['last-generated-id'] == done[1] then
    return 0
  end
  return math.min(info['length'], math.max(1, info['entries-added'] - (tonumber(done[2]) or 0)))
end

local stored = redis.call('HMGET', state, 'format', 'status', 'problem', 'starving', 'file-problem',
  'judge-calls', 'judge-ends')
local time, now = redis.call('TIME'), milliseconds()
local backlog = unread(KEYS[3], 'items') + unread(KEYS[4], 'votes') + unread(KEYS[5], 'verdicts')
local walks, holders, signs, holds, check_holds = unpack(KEYS, 6)
local since, held, starved, fewest = now - ARGV[1], 0, 0, 0
for _, key in ipairs({holds, check_holds}) do
  held = held + #forsaken(walks, key, holders, signs, now, since, 200)
end

-- A named voter who is at work on a request will answer it, though the study may not have heard of them yet.
local function attended(request)
  local holder, silent = holder_of(holders, signs, request, since)
  return holder and not silent and holder:sub(1, 1) ~= '#' and (tonumber(redis.call('ZSCORE', holds, request)) or 0) > now
end
-- So will one who is busy with another request, and has not had this item.
local present = redis.call('ZRANGEBYSCORE', signs, since, '+inf', 'LIMIT', 0, 200)
local function awaited(voted)
  local had = {}
  for _, name in ipairs(voted) do
    had['voter:' .. name] = true
  end
  for _, holder in ipairs(present) do
    if holder:sub(1, 6) == 'voter:' and not had[holder] then
      return true
    end
  end
end
local short = 0
for _, entry in ipairs(cjson.decode(stored[4] or '[]')) do
  if entry[1] * 1000 <= now and not attended(entry[2]) and not (entry[4] and awaited(entry[4])) then
    starved, fewest = starved + 1, starved == 0 and entry[3] or math.min(fewest, entry[3])
    short = entry[5] and 1 or 0
  end
end
local owner = lease_holder(KEYS[2], state)
return {stored[1], stored[2], stored[3], owner, backlog, time[1], time[2], held, starved, fewest, short, stored[5],
  stored[6], (tonumber(stored[7]) or 0) > now and 1 or 0}
