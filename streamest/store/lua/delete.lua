#!lua flags=allow-oom
-- Deletes every key of a study at once, so that no worker or labeler sees half of it.
-- KEYS: the set of pool numbers, the state, the unpaid bills, then all other keys to delete.
-- ARGV: the token of the enroller whose study it must be, or '', then the pool numbers that the caller knows of.
-- Returns how many keys existed, or -1 if a pool was added meanwhile.

if ARGV[1] ~= '' and redis.call('HGET', KEYS[2], 'enroller') ~= ARGV[1] then
  return 0
end
local known = {}
for i = 2, #ARGV do
  known[ARGV[i]] = true
end
for _, number in ipairs(redis.pcall('SMEMBERS', KEYS[1])) do
  if not known[number] then
    return -1
  end
end
-- The last bill outlives the study until its account has heard of it.
local bill = redis.pcall('HGET', KEYS[2], 'bill')
local creation = type(bill) == 'string' and string.match(bill, '"creation":"(%x+)"')
if creation then
  redis.call('HSET', KEYS[3], creation, bill)
end
local deleted = 0
for place, key in ipairs(KEYS) do
  deleted = deleted + (place == 3 and 0 or redis.call('UNLINK', key))
end
return deleted
