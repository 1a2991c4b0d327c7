-- Gives a waiting task to a worker process. Only one claim succeeds, so a repeated message does no harm.
local waiting, running, job = unpack(KEYS)
local task, claimant, lifetime, engine, needs_request = unpack(ARGV)

if call('ZREM', waiting, task) == 0 or call('EXISTS', job) == 0 then return false end
local holder = claimant .. ' ' .. (now + lifetime)
call('HSET', running, task, holder)
call('HSET', job, 'status', 'running')
call('HSETNX', job, 'started', now)
-- During an upgrade, one engine's answer must not be cached as another's.
if call('HGET', job, 'engine') ~= engine then call('HSET', job, 'engine', engine, 'uncached', 1) end
return {holder, needs_request == '1' and call('HGET', job, 'request') or '',
  unpack(call('HMGET', job, 'client', 'route', 'request_id', 'retention', 'round'))}
