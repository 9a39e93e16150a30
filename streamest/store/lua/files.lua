#!lua flags=allow-oom
-- Notes which studies file a worker has.
-- KEYS: the files in use, each as its digest and a worker's name, by when that lapses.
-- ARGV: the worker's name, the file's digest, and for how many milliseconds.
-- Returns those that have not lapsed.
-- include shared

local now = milliseconds()
redis.call('ZADD', KEYS[1], now + ARGV[3], ARGV[2] .. ' ' .. ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
return redis.call('ZRANGE', KEYS[1], 0, -1)
