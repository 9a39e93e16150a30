-- Functions that several scripts need. A script gets them with the line: -- include shared

local function milliseconds()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Of two stream ids.
local function before(a, b)
  local a_time, a_number = string.match(a, '(%d+)-(%d+)')
  local b_time, b_number = string.match(b, '(%d+)-(%d+)')
  if a_time ~= b_time then
    return tonumber(a_time) < tonumber(b_time)
  end
  return tonumber(a_number) < tonumber(b_number)
end

local function is_open(walks, request)
  local OPEN = 0
  local kind, index, number = string.match(request, '^([rc])(%d+)%.(%d+)$')
  local stored = index and redis.call('HGET', walks, index)
  local walk = stored and cjson.decode(stored)
  if kind == 'c' then
    local check = walk and walk[11]
    return type(check) == 'table' and check[3] and #check[2] + 1 == tonumber(number)
  end
  return walk and walk[2] == OPEN and #walk[3] + 1 == tonumber(number)
end

-- Given the fields of a request's entry.
local function has_voted(fields, voter)
  if voter ~= '' and fields[#fields - 1] == 'voted' then
    for _, name in ipairs(cjson.decode(fields[#fields])) do
      if name == voter then
        return true
      end
    end
  end
  return false
end

-- `holders` has who took each request, and `signs` when each holder last claimed, renewed or answered.
local function show_life(holders, signs, request, now)
  local holder = redis.call('HGET', holders, request)
  if holder then
    redis.call('ZADD', signs, 'GT', now, holder)
  end
end

-- The request's holder, and whether that has given no sign after this time.
local function holder_of(holders, signs, request, since)
  local holder = redis.call('HGET', holders, request)
  return holder, holder and (tonumber(redis.call('ZSCORE', signs, holder)) or 0) <= since
end

-- Among the `most` holds that end first, the open requests of such holders.
local function forsaken(walks, holds, holders, signs, now, since, most)
  local found = {}
  for _, request in ipairs(redis.call('ZRANGEBYSCORE', holds, '(' .. now, '+inf', 'LIMIT', 0, most)) do
    local _, silent = holder_of(holders, signs, request, since)
    if silent and is_open(walks, request) then
      found[#found + 1] = request
    end
  end
  return found
end

-- The lease's end is kept in the state, as a server that is short of memory may evict any key with an expiry.
-- An earlier release gave the key one.
local function lease_holder(lease, state)
  local ends = tonumber(redis.call('HGET', state, 'lease-ends')) or 0
  return (ends > milliseconds() or redis.call('PTTL', lease) > 0) and redis.call('GET', lease)
end
