#!lua flags=allow-oom
-- Takes, renews or gives up a study's lease. It must work while memory is full, hence the flag.
-- KEYS: lease, state, then the streams that workers read.
-- ARGV: action (take, renew or release), the worker's name for take and else its token,
--       the lease's length in milliseconds, and for renew what keeps the study from running, or '',
--       the workers' group, and the newest format that the worker reads.
-- Returns {token, server seconds, server microseconds, pending entries, 1 if the lease has been made longer}
-- while the caller holds the lease, else nothing.
-- include shared

local lease, state = KEYS[1], KEYS[2]
local action, token, length, problem = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local holder = redis.call('GET', lease)
-- Workers of this format and later ones note that they have read a study's. Earlier ones take any study, and keep it.
local NOTING = 4
-- A lease lapses this often in a row without a commit before it is made longer. It is doubled at most so often.
local STALLS, DOUBLINGS = 2, 4
local stored = redis.call('HMGET', state, 'format', 'reader', 'batch', 'taken-at', 'stalls')
local format, batch = tonumber(stored[1]) or 0, stored[3] or ''
local stalls = batch == stored[4] and tonumber(stored[5]) or 0

if redis.call('EXISTS', state) == 0 then
  return false
elseif action == 'take' then
  local is_useless = format >= NOTING and holder ~= stored[2]
  if format > tonumber(ARGV[6]) or (lease_holder(lease, state) and not is_useless) then
    return false
  end
  stalls = holder and batch == stored[4] and stalls + 1 or stalls
  token = token .. '#' .. redis.call('HINCRBY', state, 'fence', 1)
  redis.call('SET', lease, token)
  redis.call('HSET', state, 'reader', token, 'taken-at', batch, 'stalls', stalls)
elseif holder ~= token then
  return false
elseif action == 'release' then
  redis.call('DEL', lease)
  return false
elseif (redis.call('HGET', state, 'problem') or '') ~= problem then
  redis.call('HSET', state, 'problem', problem)
end
length = length * 2 ^ math.min(math.max(stalls - STALLS, 0), DOUBLINGS)
redis.call('HSET', state, 'lease-ends', string.format('%d', milliseconds() + length))
local now, pending = redis.call('TIME'), 0
for i = 3, #KEYS do
  pending = pending + (redis.call('EXISTS', KEYS[i]) == 1 and redis.pcall('XPENDING', KEYS[i], ARGV[5])[1] or 0)
end
return {token, now[1], now[2], pending, stalls > STALLS and 1 or 0}
