#!lua flags=allow-oom
-- A worker's heartbeat, from which each works out its fair share of the studies.
-- KEYS: workers (by when they lapse), loads (studies held, by worker), studies, limits (most studies, by worker),
--       formats (the newest that it reads, by worker).
-- ARGV: the worker's name, for how many milliseconds to count it alive (0 to leave), the studies that it holds,
--       the most that it takes, and its format.
-- Returns {live workers, the studies that they hold in all, study names, the limits of those that read this format}.

local workers, loads, studies, limits, formats = unpack(KEYS)
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('ZADD', workers, now + ARGV[2], ARGV[1])
redis.call('HSET', loads, ARGV[1], ARGV[3])
redis.call('HSET', limits, ARGV[1], ARGV[4])
redis.call('HSET', formats, ARGV[1], ARGV[5])
for _, lapsed in ipairs(redis.call('ZRANGEBYSCORE', workers, '-inf', now)) do
  redis.call('ZREM', workers, lapsed)
  redis.call('HDEL', loads, lapsed)
end
local held, known = 0, {}
for _, load in ipairs(redis.call('HVALS', loads)) do
  held = held + load
end
-- A worker of an earlier release gives no format, and clears none.
for _, worker in ipairs(redis.call('HKEYS', formats)) do
  if not redis.call('ZSCORE', workers, worker) then
    redis.call('HDEL', limits, worker)
    redis.call('HDEL', formats, worker)
  elseif tonumber(redis.call('HGET', formats, worker)) >= tonumber(ARGV[5]) then
    known[#known + 1] = redis.call('HGET', limits, worker) or ARGV[4]
  end
end
return {redis.call('ZCARD', workers), held, redis.call('SMEMBERS', studies), known}
