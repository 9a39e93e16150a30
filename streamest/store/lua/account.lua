#!lua flags=allow-oom
-- Reads an account, or replaces it unless it has changed meanwhile. It must be readable while memory is full.
-- KEYS: the accounts.
-- ARGV: the account's name; to replace it also the value that was read, or '', and the new one.
-- Returns {the value or '', the server's milliseconds}; or for replacing 1 if it did, and else 0.
-- include shared

local stored = redis.call('HGET', KEYS[1], ARGV[1]) or ''
if #ARGV == 1 then
  return {stored, milliseconds()}
elseif stored ~= ARGV[2] then
  return 0
end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[3])
return 1
