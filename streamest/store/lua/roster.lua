#!lua flags=allow-oom
-- A worker's heartbeat, from which each works out its fair share of the studies.
-- KEYS: workers, studies.
-- ARGV: the worker's name, and for how many milliseconds to count it alive (0 to leave).
-- Returns {live workers, study names}.

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
return {redis.call('ZCARD', KEYS[1]), redis.call('SMEMBERS', KEYS[2])}
