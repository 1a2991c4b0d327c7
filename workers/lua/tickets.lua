-- A task's life as the workers see it. A holder is "WORKER PID MESSAGE DEADLINE". Every write names its holder, and
-- is refused once the ticket has been cancelled or given to another.

function api.claim(ticket, claimant, limit, engine)
  local id, task, queue = read_ticket(ticket)
  if call('ZREM', PREFIX .. 'waiting:' .. queue, ticket) == 0 then return false end
  local job, holder = job_key(id), claimant .. ' ' .. (now + limit)
  local client, route, request_id, asked_of = unpack(call('HMGET', job, 'client', 'route', 'request_id', 'engine'))
  if not client then
    drop_ticket(ticket)
    return false
  end
  call('HSET', PREFIX .. 'running', ticket, holder)
  call('HSET', job, 'status', 'running')
  call('HSETNX', job, 'started', now)
  -- During an upgrade, one engine's answer must not be cached as another's.
  if asked_of ~= engine then call('HSET', job, 'engine', engine, 'uncached', 1) end
  return {holder, client, route, request_id, task ~= 'chunk' and call('HGET', job, 'request') or ''}
end

function api.progress(ticket, holder, done, total)
  if not holds(ticket, holder) then return false end
  return call('HSET', job_key(read_ticket(ticket)), 'done', done, 'total', total)
end

function api.finish(ticket, holder, status, text, counts)
  if not holds(ticket, holder) then return false end
  local id, task = read_ticket(ticket)
  settle(id, status, status == 'succeeded' and 'result' or 'error', text)
  if task == 'step' then call('HSET', job_key(id), 'pages', call('LLEN', part_key(id, 'rows'))) end
  count_all(counts)
  return 1
end

-- Takes a ticket from a holder that has died. The task is tried again, or fails with `problem`.
function api.release(ticket, holder, problem, cause)
  if not holds(ticket, holder) then return false end
  local id, task = read_ticket(ticket)
  drop_ticket(ticket)
  if call('EXISTS', job_key(id)) == 0 then return false end
  count('interruptions ' .. cause, 1)
  if task == 'chunk' then
    release_chunk(id, ticket, problem, cause == 'time_limit')
  elseif cause == 'time_limit' or call('HINCRBY', job_key(id), 'tries', 1) >= MOST_TRIES then
    settle(id, 'failed', 'error', problem)
  else
    if task == 'solve' then call('HSET', job_key(id), 'status', 'queued', 'done', 0) end
    enqueue(ticket)
  end
  return 1
end

-- Returns the tickets that this worker's processes hold, each followed by its holder.
function api.heartbeat(worker, queue, count_of_processes, timeout)
  local held, running = {}, call('HGETALL', PREFIX .. 'running')
  for index = 1, #running, 2 do
    if string.match(running[index + 1], '^%S+') == worker then
      held[#held + 1], held[#held + 2] = running[index], running[index + 1]
    end
  end
  call('HDEL', PREFIX .. 'workers', worker) -- after a deletion, even a full Redis lets the script write
  call('HSET', PREFIX .. 'workers', worker,
    cjson.encode({queue = queue, processes = tonumber(count_of_processes), expires = now + timeout}))
  return held
end

-- Frees the tickets of silent workers, and repeats messages that were lost between the queue and a claim.
function api.sweep(problem)
  local workers, alive = call('HGETALL', PREFIX .. 'workers'), {}
  for index = 1, #workers, 2 do
    alive[workers[index]] = cjson.decode(workers[index + 1]).expires > now
    if not alive[workers[index]] then call('HDEL', PREFIX .. 'workers', workers[index]) end
  end
  local running = call('HGETALL', PREFIX .. 'running')
  for index = 1, #running, 2 do
    local worker, deadline = string.match(running[index + 1], '^(%S+) .* (%S+)$')
    if not alive[worker] or tonumber(deadline) < now then
      api.release(running[index], running[index + 1], problem, 'worker_lost')
    end
  end
  for _, queue in ipairs({'interactive', 'batch'}) do
    local next_message = call('LINDEX', PREFIX .. 'queue:' .. queue, -1)
    local sent = next_message and tonumber(string.match(cjson.decode(next_message).headers.id, '%d+$')) or now
    local lost = call('ZRANGEBYSCORE', PREFIX .. 'waiting:' .. queue, 0, math.min(sent - 1, now - 3000), 'LIMIT', 0, 100)
    for _, ticket in ipairs(lost) do enqueue(ticket) end
  end
end

return api[ARGV[1]](unpack(ARGV, 2))
