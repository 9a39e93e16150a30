#!lua flags=no-writes
-- Reads a study's bill, and the last one of a study of that name that was deleted, at one instant.
-- KEYS: state, unpaid.
-- ARGV: the creation of the study that is looked for.

return {redis.call('HGET', KEYS[1], 'bill') or '', redis.call('HGET', KEYS[2], ARGV[1]) or ''}
