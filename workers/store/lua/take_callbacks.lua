-- Returns the calls that are due. One that is not reported on in time comes due again.
local webhooks, most, patience = KEYS[1], ARGV[1], ARGV[2]
local due = call('ZRANGEBYSCORE', webhooks, 0, now, 'LIMIT', 0, most)
for _, webhook in ipairs(due) do call('ZADD', webhooks, now + patience, webhook) end
return due
