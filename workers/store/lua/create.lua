-- Stores a job and marks its first task unsent, unless another job for the request has come since `find`.
local counts, entry, job, open, tasks, waiting = unpack(KEYS)
local id, last_known, task, max_open, retention = unpack(ARGV)

local known = call('GET', entry) or ''
local kind, content = string.sub(known, 1, 1), string.sub(known, 2)
if kind == 'j' and content ~= last_known then return 'other' end
if kind ~= 'r' and call('SCARD', open) >= tonumber(max_open) then return 'full' end

call('HSET', job, 'id', id, 'retention', retention, 'status', 'queued', 'created', now, 'done', 0, 'total', 1,
  unpack(ARGV, 6))
call('SET', entry, 'j' .. id)
if kind == 'r' then -- a batch has answered this already
  call('HSET', job, 'status', 'succeeded', 'result', content, 'done', 1, 'started', now, 'finished', now)
  for _, key in ipairs({entry, job}) do call('EXPIRE', key, retention) end
  call('HINCRBY', counts, 'cache hit', 1)
  return 'hit'
end
call('SADD', open, id)
call('SADD', tasks, task)
call('ZADD', waiting, 0, task)
call('HINCRBY', counts, 'cache miss', 1)
return 'miss'
