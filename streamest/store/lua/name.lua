#!lua
-- Gives the spelling under which a typed name was first seen, so that ann and Ann are one voter.
-- KEYS: state, names.
-- ARGV: the name without its differences of case and spacing, and as it was typed.
-- Returns that spelling, or nothing if there is no such study.

local MOST = 10000
if redis.call('EXISTS', KEYS[1]) == 0 then
  return false
end
if redis.call('HLEN', KEYS[2]) < MOST then
  redis.call('HSETNX', KEYS[2], ARGV[1], ARGV[2])
end
return redis.call('HGET', KEYS[2], ARGV[1]) or ARGV[2]
