-- Has a URL called when the job ends, or now if it has.
local job, callbacks, webhooks = unpack(KEYS)
local id, status, finished = unpack(call('HMGET', job, 'id', 'status', 'finished'))
if finished then
  call('ZADD', webhooks, now, '0 ' .. id .. ' ' .. status .. ' ' .. ARGV[1])
elseif id then
  call('SADD', callbacks, ARGV[1])
end
