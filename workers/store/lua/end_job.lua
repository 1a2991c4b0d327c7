-- Ends an open job, and returns the holders of its tasks. `tasks` and all the keys after it are deleted.
local waiting, running, webhooks, counts, open, entry, job, rows, digests, tasks, callbacks = unpack(KEYS)
local status, text, task, holder, channel = unpack(ARGV)

local id, route, retention, total, round, uncached, finished =
  unpack(call('HMGET', job, 'id', 'route', 'retention', 'total', 'round', 'uncached', 'finished'))
if not id or finished or (task ~= '' and call('HGET', running, task) ~= holder) then return false end
call('SREM', open, id) -- after a deletion, even a full Redis lets a script write

local holders = {}
for _, each in ipairs(call('SMEMBERS', tasks)) do
  holders[#holders + 1] = call('HGET', running, each) or nil
  call('HDEL', running, each)
  call('ZREM', waiting, each)
end
call('HSET', job, 'status', status, 'finished', now)
if status == 'succeeded' then
  call('HSET', job, 'result', text, 'done', total, 'pages', round and call('LLEN', rows) or '')
else
  call('HSET', job, 'error', text)
  call('UNLINK', rows)
end
if call('GET', entry) == 'j' .. id then call('EXPIRE', entry, status == 'succeeded' and not uncached and retention or 0) end
for _, key in ipairs({job, rows, digests}) do call('EXPIRE', key, retention) end
for _, url in ipairs(call('SMEMBERS', callbacks)) do call('ZADD', webhooks, now, '0 ' .. id .. ' ' .. status .. ' ' .. url) end
call('UNLINK', unpack(KEYS, 10))
call('HINCRBY', counts, 'jobs ' .. route .. ' ' .. status, 1)
call('PUBLISH', channel, id)
return holders
