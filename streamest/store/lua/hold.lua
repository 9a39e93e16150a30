#!lua flags=allow-oom
-- Extends or ends a labeler's hold on requests that are still unanswered.
-- KEYS: holds, holders, signs.
-- ARGV: milliseconds from now, then the requests.
-- include shared

local now = milliseconds()
for i = 2, #ARGV do
  redis.call('ZADD', KEYS[1], 'XX', now + ARGV[1], ARGV[i])
  show_life(KEYS[2], KEYS[3], ARGV[i], now)
end
