#!lua flags=allow-oom
-- A worker's heartbeat, from which each works out its fair share of the studies.
-- KEYS: workers (by when they lapse), loads (studies held, by worker), studies.
-- ARGV: the worker's name, for how many milliseconds to count it alive (0 to leave), the studies that it holds.
-- Returns {live workers, the studies that they hold in all, study names}.

local workers, loads, studies = unpack(KEYS)
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('ZADD', workers, now + ARGV[2], ARGV[1])
redis.call('HSET', loads, ARGV[1], ARGV[3])
for _, lapsed in ipairs(redis.call('ZRANGEBYSCORE', workers, '-inf', now)) do
  redis.call('ZREM', workers, lapsed)
  redis.call('HDEL', loads, lapsed)
end
local held = 0
for _, load in ipairs(redis.call('HVALS', loads)) do
  held = held + load
end
return {redis.call('ZCARD', workers), held, redis.call('SMEMBERS', studies)}
