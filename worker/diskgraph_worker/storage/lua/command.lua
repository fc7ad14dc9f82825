#!lua
-- Runs one command whose arguments are too long to be sent whole.
-- KEYS  1 the command's key
-- ARGV  1 the command's name  2... its arguments after the key

--#include pieces.lua

return redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))
