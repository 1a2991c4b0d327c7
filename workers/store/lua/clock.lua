-- Put before every script. Times are Redis's own, in milliseconds, so that the hosts' clocks need not agree.
local call = redis.call
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
