#!lua flags=allow-oom
-- Takes, renews or gives up a study's lease. It must work while memory is full, hence the flag.
-- KEYS: lease, state, then the streams that workers read.
-- ARGV: action (take, renew or release), the worker's name for take and else its token,
--       the lease's length in milliseconds, and for renew what keeps the study from running, or '',
--       and the workers' group.
-- Returns {token, server seconds, server microseconds, pending entries} while the caller holds the lease, else nothing.
-- include shared

local lease, state = KEYS[1], KEYS[2]
local action, token, length, problem = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local holder = redis.call('GET', lease)

if redis.call('EXISTS', state) == 0 then
  return false
elseif action == 'take' then
  if lease_holder(lease, state) then
    return false
  end
  token = token .. '#' .. redis.call('HINCRBY', state, 'fence', 1)
  redis.call('SET', lease, token)
elseif holder ~= token then
  return false
elseif action == 'release' then
  redis.call('DEL', lease)
  return false
elseif (redis.call('HGET', state, 'problem') or '') ~= problem then
  redis.call('HSET', state, 'problem', problem)
end
redis.call('HSET', state, 'lease-ends', string.format('%d', milliseconds() + length))
local now, pending = redis.call('TIME'), 0
for i = 3, #KEYS do
  pending = pending + (redis.call('EXISTS', KEYS[i]) == 1 and redis.pcall('XPENDING', KEYS[i], ARGV[5])[1] or 0)
end
return {token, now[1], now[2], pending}
