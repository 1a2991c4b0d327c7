-- A job's life as its client sees it.

-- Returns its fields as the lines of one string, which is quicker to read than a list, and its status.
local function document(id)
  local fields = call('HMGET', job_key(id), 'id', 'route', 'status', 'done', 'total', 'engine', 'created', 'started',
    'finished', 'error', 'result', 'pages')
  if not fields[1] then return false end
  for index = 1, #fields do fields[index] = fields[index] or '' end
  return table.concat(fields, '\n'), fields[3]
end

local function is_open(status) return status == 'queued' or status == 'running' end

local function retain(id, seconds)
  for _, key in ipairs({job_key(id), part_key(id, 'rows'), part_key(id, 'digests')}) do call('EXPIRE', key, seconds) end
end

local function call_back(id, status, url)
  call('ZADD', PREFIX .. 'webhooks', now, '0 ' .. id .. ' ' .. status .. ' ' .. url)
end

-- Ends an open job. Returns the holders of its tickets, who may still be at work.
local function settle(id, status, field, value)
  local job = job_key(id)
  local client, digest, route, retention, round, total, uncached =
    unpack(call('HMGET', job, 'client', 'digest', 'route', 'retention', 'round', 'total', 'uncached'))
  call('SREM', PREFIX .. 'open:' .. client, id)
  call('HSET', job, 'status', status, 'finished', now)
  if field then call('HSET', job, field, value) end
  if status == 'succeeded' then call('HSET', job, 'done', total) end

  local holders = {}
  for _, ticket in ipairs(call('SMEMBERS', part_key(id, 'tickets'))) do
    holders[#holders + 1] = drop_ticket(ticket) or nil
  end
  if round then
    for _, part in ipairs({'questions', 'todo', 'suspects', 'held', 'tries'}) do call('UNLINK', part_key(id, part)) end
    for number = 0, round do call('UNLINK', part_key(id, 'answers:' .. number)) end
    if status ~= 'succeeded' then call('UNLINK', part_key(id, 'rows')) end
  end

  local entry = cache_key(client, digest)
  if call('GET', entry) == 'j' .. id then
    call('EXPIRE', entry, status == 'succeeded' and not uncached and retention or 0)
  end
  retain(id, retention)
  for _, url in ipairs(call('SMEMBERS', part_key(id, 'callbacks'))) do call_back(id, status, url) end
  call('DEL', part_key(id, 'callbacks'))
  count('jobs ' .. route .. ' ' .. status, 1)
  call('PUBLISH', PREFIX .. 'settled', id)
  return holders
end

-- New jobs stop well short of Redis's limit, which leaves room to finish those already accepted.
local function is_nearly_full()
  local info = redis.pcall('INFO', 'memory')
  if type(info) ~= 'string' then return false end
  local most = tonumber(string.match(info, '\nmaxmemory:(%d+)') or 0)
  return most > 0 and tonumber(string.match(info, 'used_memory:(%d+)')) > 0.8 * most
end

-- Returns 0, or the milliseconds until the client may ask again.
function api.admit(client, per_minute)
  local key = PREFIX .. 'rate:' .. client
  local used = redis.pcall('INCR', key)
  if used == 1 then call('PEXPIRE', key, 60000) end
  if type(used) == 'number' and used > tonumber(per_minute) then return math.max(call('PTTL', key), 1) end
  return 0
end

function api.submit(client, per_minute, most_open, retention, id, route, task, digest, engine, request, callback, trace)
  local delay = api.admit(client, per_minute)
  if delay > 0 then return 'throttled\n' .. delay end

  local repeated = document(id) -- the API sends a call again when its connection breaks
  if repeated then return 'miss\n' .. repeated end

  local entry = cache_key(client, digest)
  local known = call('GET', entry) or ''
  local kind, content = string.sub(known, 1, 1), string.sub(known, 2)
  local function create(status)
    call('HSET', job_key(id), 'id', id, 'client', client, 'route', route, 'digest', digest, 'engine', engine,
      'request', request, 'retention', retention, 'request_id', trace, 'status', status, 'created', now,
      'done', 0, 'total', 1)
    call('SET', entry, 'j' .. id)
  end

  local outcome, found, status
  if kind == 'j' then found, status = document(content) end
  if found then
    id, outcome = content, is_open(status) and 'shared' or 'hit'
  elseif is_nearly_full() then
    return 'no room'
  elseif kind == 'r' then
    create('succeeded')
    call('HSET', job_key(id), 'result', content, 'done', 1, 'started', now, 'finished', now)
    found, outcome = document(id), 'hit'
  elseif call('SCARD', PREFIX .. 'open:' .. client) >= tonumber(most_open) then
    return 'full'
  else
    create('queued')
    call('SADD', PREFIX .. 'open:' .. client, id)
    enqueue(id .. ':' .. task .. ':0')
    found, outcome = document(id), 'miss'
  end

  if outcome == 'hit' then
    -- The id just handed out must not expire under its caller. Renewing only now and then spares the disk.
    if math.abs(call('PTTL', entry) - retention * 1000) > retention * 100 then
      retain(id, retention)
      call('EXPIRE', entry, retention)
    end
    if callback ~= '' then call_back(id, 'succeeded', callback) end
  elseif callback ~= '' then
    call('SADD', part_key(id, 'callbacks'), callback)
  end
  count('cache ' .. outcome, 1)
  return outcome .. '\n' .. found
end

function api.read(client, id)
  return call('HGET', job_key(id), 'client') == client and document(id)
end

-- Returns the holders to stop, or nothing for a job that is not this client's.
function api.cancel(client, id)
  local owner, status = unpack(call('HMGET', job_key(id), 'client', 'status'))
  return owner == client and (is_open(status) and settle(id, 'cancelled') or {})
end

-- Erases a part of a settled job, so that no call holds Redis up. Returns 1 while there is more.
function api.erase(client, id)
  local owner, digest = unpack(call('HMGET', job_key(id), 'client', 'digest'))
  if owner ~= client then return 0 end
  local entry = cache_key(client, digest)
  local known = call('GET', entry) or ''
  if known == 'j' .. id or string.sub(known, 1, 1) == 'r' then call('DEL', entry) end
  local erased = 0
  while erased < 2000 do
    local digests = call('LPOP', part_key(id, 'digests'))
    if not digests then
      call('UNLINK', job_key(id), part_key(id, 'rows'))
      return 0
    end
    for first = 1, #digests, 64 do
      call('DEL', cache_key(client, string.sub(digests, first, first + 63)))
      erased = erased + 1
    end
  end
  return 1
end

-- Lends out the calls that are due. One that is not reported on in time comes due again.
function api.due_webhooks(most, loan)
  local due = call('ZRANGEBYSCORE', PREFIX .. 'webhooks', 0, now, 'LIMIT', 0, most)
  for _, webhook in ipairs(due) do call('ZADD', PREFIX .. 'webhooks', now + loan, webhook) end
  return due
end

function api.end_webhook(webhook, outcome, again, delay)
  if call('ZREM', PREFIX .. 'webhooks', webhook) == 0 then return end
  if again then call('ZADD', PREFIX .. 'webhooks', now + delay, again) end
  count('webhooks ' .. outcome, 1)
end

function api.state()
  local state = {processes = processes(), waiting = {}, running = call('HLEN', PREFIX .. 'running'), items = 0}
  for queue in pairs(state.processes) do state.waiting[queue] = call('ZCARD', PREFIX .. 'waiting:' .. queue) end
  local seen = {}
  for _, tickets in ipairs({call('HKEYS', PREFIX .. 'running'), call('ZRANGE', PREFIX .. 'waiting:batch', 0, 999)}) do
    for _, ticket in ipairs(tickets) do
      local id = read_ticket(ticket)
      if not seen[id] then state.items = state.items + call('LLEN', part_key(id, 'todo')) end
      seen[id] = true
    end
  end
  return cjson.encode(state)
end
