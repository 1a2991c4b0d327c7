-- A fan-out. A "step" task stores a round's distinct questions, or the result's rows. "chunk" tasks, one for each
-- batch process, take questions from a shared list until it is empty, and the last answer queues the next step.
-- An answer is "r" and a result, "c" and a result from the cache, or "e" and a problem.

local MOST_TRIES = 3

local function add_chunks(id)
  local wanted = math.min(math.max(processes().batch, 1), call('LLEN', part_key(id, 'todo')))
  for _ = call('SCARD', part_key(id, 'tickets')) + 1, wanted do
    enqueue(id .. ':chunk:' .. call('HINCRBY', job_key(id), 'chunks', 1))
  end
end

local function end_round(id)
  for _, ticket in ipairs(call('SMEMBERS', part_key(id, 'tickets'))) do drop_ticket(ticket) end
  call('UNLINK', part_key(id, 'questions'), part_key(id, 'tries'), part_key(id, 'held'))
  call('HSET', job_key(id), 'tries', 0)
  enqueue(id .. ':step:' .. call('HINCRBY', job_key(id), 'round', 1))
end

-- Returns true if these were the round's last answers.
local function count_answers(id, answered)
  if answered == 0 then return false end
  call('HINCRBY', job_key(id), 'done', answered)
  if call('HINCRBY', job_key(id), 'left', -answered) > 0 then return false end
  end_round(id)
  return true
end

local function take_back(id, ticket)
  local held = call('HGET', part_key(id, 'held'), ticket)
  call('HDEL', part_key(id, 'held'), ticket)
  return held and cjson.decode(held) or {}
end

local function answers_key(id) return part_key(id, 'answers:' .. call('HGET', job_key(id), 'round')) end

-- Any of the questions that a lost chunk held may be the cause, so each is tried alone from now on.
local function release_chunk(id, ticket, problem, is_final)
  local held, answered = take_back(id, ticket), 0
  for _, number in ipairs(held) do
    if call('HINCRBY', part_key(id, 'tries'), number, 1) >= MOST_TRIES or (is_final and #held == 1) then
      answered = answered + call('HSETNX', answers_key(id), number, 'e' .. problem)
      call('HSET', job_key(id), 'uncached', 1)
    else
      call('RPUSH', part_key(id, 'suspects'), number)
    end
  end
  if not count_answers(id, answered) then enqueue(ticket) end
end

-- Clears what an earlier try at this step left. Returns the number of rounds answered.
function api.begin_step(ticket, holder)
  if not holds(ticket, holder) then return false end
  local id = read_ticket(ticket)
  call('UNLINK', part_key(id, 'questions'), part_key(id, 'todo'), part_key(id, 'rows'))
  if call('HSETNX', job_key(id), 'round', 0) == 1 then call('HSET', job_key(id), 'total', 0) end
  return tonumber(call('HGET', job_key(id), 'round'))
end

function api.add_questions(ticket, holder, first, ...)
  if not holds(ticket, holder) then return false end
  local id, numbers, fields = read_ticket(ticket), {}, {}
  for index, question in ipairs({...}) do
    numbers[index] = first + index - 1
    fields[2 * index - 1], fields[2 * index] = numbers[index], question
  end
  call('HSET', part_key(id, 'questions'), unpack(fields))
  return call('RPUSH', part_key(id, 'todo'), unpack(numbers))
end

function api.begin_round(ticket, holder, asked, order, note)
  if not holds(ticket, holder) then return false end
  local id = read_ticket(ticket)
  local left = call('LLEN', part_key(id, 'todo'))
  drop_ticket(ticket)
  call('HSET', answers_key(id), 'order', order, 'note', note, 'largest', 1)
  call('HSET', job_key(id), 'left', left)
  call('HINCRBY', job_key(id), 'total', asked)
  call('HINCRBY', job_key(id), 'done', asked - left)
  if left == 0 then end_round(id) else add_chunks(id) end
  return 1
end

function api.add_rows(ticket, holder, page)
  return holds(ticket, holder) and call('RPUSH', part_key(read_ticket(ticket), 'rows'), page)
end

function api.cached(client, ...)
  local results = {}
  for index, digest in ipairs({...}) do
    local known = call('GET', cache_key(client, digest))
    results[index] = known and string.sub(known, 2)
    if known and string.sub(known, 1, 1) == 'j' then results[index] = call('HGET', job_key(results[index]), 'result') end
  end
  return results
end

-- Stores answers, given as number, digest and answer, and takes up to `wanted` more questions. Returns their numbers,
-- their texts and the size of the job's answers so far; nothing when the task is to end. With `wanted` 0 the ticket
-- goes to the back of the queue, so that fan-outs take turns.
-- A digest is empty for an answer that must stay out of the cache.
function api.exchange(ticket, holder, wanted, is_repeatable, counts, ...)
  if not holds(ticket, holder) then return false end
  local id, given = read_ticket(ticket), {...}
  local held = take_back(id, ticket)
  local client, retention = unpack(call('HMGET', job_key(id), 'client', 'retention'))
  local answers, answered, digests, seen = answers_key(id), 0, {}, {}
  local size, largest = 0, tonumber(call('HGET', answers, 'largest'))
  for index = 1, #given, 3 do
    local number, digest, answer = given[index], given[index + 1], given[index + 2]
    answered, seen[number] = answered + call('HSETNX', answers, number, answer), true
    size, largest = size + #answer, math.max(largest, #answer)
    if digest ~= '' then
      digests[#digests + 1] = digest
      if string.sub(answer, 1, 1) == 'r' then call('SET', cache_key(client, digest), answer, 'NX', 'EX', retention) end
    end
  end
  size = call('HINCRBY', job_key(id), 'size', size)
  call('HSET', answers, 'largest', largest)
  if #digests > 0 then call('RPUSH', part_key(id, 'digests'), table.concat(digests)) end
  if is_repeatable == '0' then call('HSET', job_key(id), 'uncached', 1) end
  count_all(counts)
  for _, number in ipairs(held) do
    if not seen[number] then call('LPUSH', part_key(id, 'todo'), number) end
  end
  if count_answers(id, answered) then return {} end

  if wanted == '0' then
    drop_ticket(ticket)
    enqueue(ticket)
    add_chunks(id)
    return {}
  end
  local numbers = call('LPOP', part_key(id, 'suspects'), 1) or call('LPOP', part_key(id, 'todo'), wanted)
  if not numbers then
    drop_ticket(ticket)
    return {}
  end
  call('HSET', part_key(id, 'held'), ticket, cjson.encode(numbers))
  return {numbers, call('HMGET', part_key(id, 'questions'), unpack(numbers)), size}
end
