#!lua
-- Commits one batch: state, requests, rejections and acknowledgements together, or nothing.
--
-- Redis does not roll a failed script back, so every check comes before the first write. The first line
-- makes Redis refuse the whole script when memory is full, and never stop it halfway.
--
-- KEYS: lease, state, then the keys that the plan names by their position.
-- ARGV: the plan, as a MessagePack map:
--   token, batch   the caller's lease, and the number of this batch
--   group          the workers' consumer group
--   types          the type that each key must have, if it exists
--   pending        {key, id}: no entry before this one may be pending
--   ahead          {key, id, last id, count}: entries that were read past the group, which must stand at that id
--   writes         {command, key, arguments...}
--   trims          {key, entries to keep}
--   requests       id, item, stage, voted, id, ..., as a table for each is slow; with requests_key and payloads_key
--   checks         {id, item}, with checks_key
-- Returns 'ok', or why nothing was written: 'fenced', 'out of step' or 'unseen entries'.
-- include shared

local plan = cmsgpack.unpack(ARGV[1])
local call = redis.call

-- An owner that was frozen past its lease.
if call('GET', KEYS[1]) ~= plan.token then
  return 'fenced'
end
-- A batch sent twice, or a server that lost its last writes.
if tonumber(call('HGET', KEYS[2], 'batch')) ~= plan.batch - 1 then
  return 'out of step'
end
for i = 3, #KEYS do
  local found = call('TYPE', KEYS[i]).ok
  if found ~= 'none' and found ~= plan.types[i] then
    return redis.error_reply('WRONGTYPE ' .. KEYS[i] .. ' is a ' .. found .. ', not a ' .. plan.types[i])
  end
end
local function groups(key)
  local found = {}
  for _, reply in ipairs(call('XINFO', 'GROUPS', key)) do
    local group = {}
    for i = 1, #reply, 2 do
      group[reply[i]] = reply[i + 1]
    end
    found[group.name] = group
  end
  return found
end

-- A former owner's read, or a lost reply, can take entries that came before this batch.
-- A read takes an unbroken run, so none can lie within the batch.
for _, pending in ipairs(plan.pending) do
  local oldest = call('XPENDING', KEYS[pending[1]], plan.group)[2]
  if oldest and before(oldest, pending[2]) then
    return 'unseen entries'
  end
end
local move
if plan.ahead then
  local key, after, last, count = KEYS[plan.ahead[1]], unpack(plan.ahead, 2)
  local group = groups(key)[plan.group]
  if not group or group.pending > 0 or group['last-delivered-id'] ~= after then
    return 'unseen entries'
  end
  -- On a server that lost them, the group would skip whatever takes their place.
  if #call('XRANGE', key, last, last) == 0 then
    return 'out of step'
  end
  local read = group['entries-read']
  move = {'XGROUP', 'SETID', key, plan.group, last, 'ENTRIESREAD', read and read + count or -1}
end

local denied
local function need(...)
  if not redis.acl_check_cmd(...) then
    denied = ...
  end
end
-- HINCRBY is the one write that can fail on what a key holds.
for _, count in ipairs(call('HMGET', KEYS[2], 'read:control', 'read:items', 'read:votes', 'read:verdicts')) do
  if count and not string.match(count, '^%d+$') then
    return redis.error_reply('WRONGTYPE a count in ' .. KEYS[2] .. ' is not a number')
  end
end
for _, write in ipairs(plan.writes) do
  write[2] = KEYS[write[2]]
  need(unpack(write, 1, math.min(#write, 6)))
end
if move then
  need(unpack(move))
  table.insert(plan.writes, 1, move)
end
for _, trim in ipairs(plan.trims) do
  local key = KEYS[trim[1]]
  need('XLEN', key)
  need('XINFO', 'GROUPS', key)
  need('XPENDING', key, plan.group)
  need('XTRIM', key, 'MAXLEN', '0')
end
local requests, checks, payloads = KEYS[plan.requests_key], KEYS[plan.checks_key], KEYS[plan.payloads_key]
for _, key in pairs({requests, checks}) do
  need('XADD', key, '*', 'field', 'value')
end
if payloads and call('HLEN', payloads) == 0 then
  payloads = nil
end
if denied then
  return redis.error_reply('NOPERM this user may not run ' .. denied)
end

-- Never trims an entry that any group has yet to read or acknowledge.
local function trim(key, keep)
  local spare = call('XLEN', key) - keep
  if spare < 100 then
    return
  end
  local needed
  for _, group in pairs(groups(key)) do
    local first = group.pending > 0 and call('XPENDING', key, group.name)[2] or group['last-delivered-id']
    if not needed or before(first, needed) then
      needed = first
    end
  end
  if needed then
    call('XTRIM', key, 'MINID', '~', needed, 'LIMIT', spare)
  else
    call('XTRIM', key, 'MAXLEN', '~', keep, 'LIMIT', spare)
  end
end

for _, write in ipairs(plan.writes) do
  call(unpack(write))
end
for _, entry in ipairs(plan.trims) do
  trim(KEYS[entry[1]], entry[2])
end
local asked = plan.requests
for i = 1, #asked, 4 do
  local id, item, stage, voted = asked[i], asked[i + 1], asked[i + 2], asked[i + 3]
  local payload = payloads and call('HGET', payloads, item)
  if payload and voted ~= '' then
    call('XADD', requests, '*', 'request', id, 'item', item, 'stage', stage, 'payload', payload, 'voted', voted)
  elseif payload then
    call('XADD', requests, '*', 'request', id, 'item', item, 'stage', stage, 'payload', payload)
  elseif voted ~= '' then
    call('XADD', requests, '*', 'request', id, 'item', item, 'stage', stage, 'voted', voted)
  else
    call('XADD', requests, '*', 'request', id, 'item', item, 'stage', stage)
  end
end
for _, check in ipairs(plan.checks) do
  local payload = payloads and call('HGET', payloads, check[2])
  if payload then
    call('XADD', checks, '*', 'request', check[1], 'item', check[2], 'payload', payload)
  else
    call('XADD', checks, '*', 'request', check[1], 'item', check[2])
  end
end
return 'ok'
