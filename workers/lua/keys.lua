-- The job store. The files of this folder are joined into one script, whose first argument names the function of
-- `api` to run. Each call is atomic, so no crash can leave a job stored but not queued, or finished but not announced.
--
-- Keys, all under PREFIX, whose number is the format version:
--   job:ID                 hash: the job document, its request and its result
--   job:ID:PART            what else belongs to it, such as its tickets or the rows of a long result
--   cache:CLIENT:DIGEST    "j" and the id of the job with that request, or "r" and the result of an item of a fan-out
--   open:CLIENT            set: the client's unfinished jobs
--   rate:CLIENT            the client's requests in this minute
--   queue:NAME             list: Celery's messages, each of which names a ticket
--   waiting:NAME           sorted set: the tickets that no worker has claimed, by the time of their message
--   running                hash: the holder of each claimed ticket
--   workers                hash: the last heartbeat of each worker
--   webhooks               sorted set: calls to make, by when they are due
--   counts                 hash: the counters of /metrics

local PREFIX = 'nextcheck:1:'
local call = redis.call
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local api = {}

local function job_key(id) return PREFIX .. 'job:' .. id end
local function part_key(id, part) return PREFIX .. 'job:' .. id .. ':' .. part end
local function cache_key(client, digest) return PREFIX .. 'cache:' .. client .. ':' .. digest end

-- A full Redis refuses these, and must still let results be read and jobs be deleted.
local function count(name, amount) redis.pcall('HINCRBY', PREFIX .. 'counts', name, amount) end

local function count_all(counts)
  for name, amount in pairs(cjson.decode(counts)) do count(name, amount) end
end

-- A ticket, ID:TASK:NUMBER, is the right to run one task. Only one claim on it succeeds, so messages may be repeated.
local function read_ticket(ticket)
  local id, task = string.match(ticket, '^(%w+):(%a+):')
  return id, task, task == 'solve' and 'interactive' or 'batch'
end

-- Writes the message of Celery's protocol 2 here, in the same atomic call as the change that needs it.
local function enqueue(ticket)
  local id, task, queue = read_ticket(ticket)
  local message = ticket .. ':' .. call('INCR', PREFIX .. 'serial') .. ':' .. now
  call('SADD', part_key(id, 'tickets'), ticket)
  call('ZADD', PREFIX .. 'waiting:' .. queue, now, ticket)
  call('LPUSH', PREFIX .. 'queue:' .. queue, cjson.encode({
    body = '[["' .. ticket .. '"],{},{}]',
    ['content-type'] = 'application/json',
    ['content-encoding'] = 'utf-8',
    headers = {lang = 'py', task = task, id = message},
    properties = {delivery_tag = message, delivery_info = {exchange = '', routing_key = PREFIX .. 'queue:' .. queue}},
  }))
end

-- Returns its holder, if it has one.
local function drop_ticket(ticket)
  local id, _, queue = read_ticket(ticket)
  local holder = call('HGET', PREFIX .. 'running', ticket)
  call('HDEL', PREFIX .. 'running', ticket)
  call('ZREM', PREFIX .. 'waiting:' .. queue, ticket)
  call('SREM', part_key(id, 'tickets'), ticket)
  return holder
end

local function holds(ticket, holder) return call('HGET', PREFIX .. 'running', ticket) == holder end

-- The number of live worker processes for each queue.
local function processes()
  local found = {interactive = 0, batch = 0}
  for _, text in ipairs(call('HVALS', PREFIX .. 'workers')) do
    local worker = cjson.decode(text)
    if worker.expires > now then found[worker.queue] = found[worker.queue] + worker.processes end
  end
  return found
end
