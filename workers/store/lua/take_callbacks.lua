-- Returns the calls that are due. One that is not reported on in time comes due again.
local webhooks, max_calls, lease = KEYS[1], ARGV[1], ARGV[2]
local due = call('ZRANGEBYSCORE', webhooks, 0, now, 'LIMIT', 0, max_calls)
for _, webhook in ipairs(due) do call('ZADD', webhooks, now + lease, webhook) end
return due
