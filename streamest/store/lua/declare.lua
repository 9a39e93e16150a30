#!lua
-- Replaces a study's record of the studies file, unless that has changed meanwhile, and announces the new one.
-- KEYS: state, control.
-- ARGV: the record as it was read, or '', the new one, then the actions of the commands to send.
-- Returns the last command's id ('0-0' without any), '' if the record has changed, or nothing for no study.

local state = KEYS[1]
if redis.call('EXISTS', state) == 0 then
  return false
elseif (redis.call('HGET', state, 'declared') or '') ~= ARGV[1] then
  return ''
end
local id = '0-0'
for i = 3, #ARGV do
  id = redis.call('XADD', KEYS[2], '*', 'action', ARGV[i], 'argument', '')
  redis.call('HSET', state, 'declared-at', id)
end
redis.call('HSET', state, 'declared', ARGV[2])
return id
