#!lua flags=allow-oom
-- Extends or ends a labeler's hold on requests that are still unanswered.
-- KEYS: holds.
-- ARGV: milliseconds from now, then the requests.

local time = redis.call('TIME')
local ends = time[1] * 1000 + math.floor(time[2] / 1000) + ARGV[1]
for i = 2, #ARGV do
  redis.call('ZADD', KEYS[1], 'XX', ends, ARGV[i])
end
