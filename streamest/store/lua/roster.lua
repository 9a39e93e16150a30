#!lua flags=allow-oom
-- A worker's heartbeat, from which each works out its fair share of the studies.
-- KEYS: workers (by when they lapse), loads (studies held, by worker), studies, limits (most studies, by worker).
-- ARGV: the worker's name, for how many milliseconds to count it alive (0 to leave), the studies that it holds,
--       and the most that it takes.
-- Returns {live workers, the studies that they hold in all, study names, the limits that are known}.

local workers, loads, studies, limits = unpack(KEYS)
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('ZADD', workers, now + ARGV[2], ARGV[1])
redis.call('HSET', loads, ARGV[1], ARGV[3])
redis.call('HSET', limits, ARGV[1], ARGV[4])
for _, lapsed in ipairs(redis.call('ZRANGEBYSCORE', workers, '-inf', now)) do
  redis.call('ZREM', workers, lapsed)
  redis.call('HDEL', loads, lapsed)
end
local held, known = 0, {}
for _, load in ipairs(redis.call('HVALS', loads)) do
  held = held + load
end
-- A worker of an earlier release gives no limit, and clears none.
for _, worker in ipairs(redis.call('HKEYS', limits)) do
  if redis.call('ZSCORE', workers, worker) then
    known[#known + 1] = redis.call('HGET', limits, worker)
  else
    redis.call('HDEL', limits, worker)
  end
end
return {redis.call('ZCARD', workers), held, redis.call('SMEMBERS', studies), known}
