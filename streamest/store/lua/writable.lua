#!lua
-- Fails unless this user could commit now. Without flags, Redis refuses a script on a replica, with full memory,
-- after a disk error, and with too few replicas.
-- KEYS: any key of ours, to test the user's rights on.

local key = KEYS[1]
for _, command in ipairs({
  {'XADD', key, '*', 'a', 'b'}, {'XACK', key, 'a', '0'}, {'XREADGROUP', 'GROUP', 'a', 'b', 'STREAMS', key, '>'},
  {'XTRIM', key, 'MAXLEN', '0'}, {'HSET', key, 'a', 'b'}, {'HDEL', key, 'a'}, {'HINCRBY', key, 'a', '1'},
  {'ZADD', key, '0', 'a'}, {'ZREM', key, 'a'}, {'RPUSH', key, 'a'}, {'LTRIM', key, '0', '0'}, {'SADD', key, 'a'},
  {'SET', key, 'a'}, {'UNLINK', key},
}) do
  if not redis.acl_check_cmd(unpack(command)) then
    return redis.error_reply('NOPERM this user may not run ' .. command[1])
  end
end
return 1
