-- Counts a request, and returns the job that answers it if that is job `id`, or else the id to ask with.
-- The reply is the lines of one string, which is quicker to read than a list. A full Redis refuses the counting.
local rate, counts, entry, job, rows, digests = unpack(KEYS)
local id, per_minute, retention = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])

local used = per_minute > 0 and redis.pcall('INCR', rate)
if used == 1 then call('PEXPIRE', rate, 60000) end
if type(used) == 'number' and used > per_minute then return 'throttled\n' .. math.max(call('PTTL', rate), 1) end

local known = string.match(call('GET', entry) or '', '^j(.*)') or ''
local fields = call('HMGET', job, 'id', 'route', 'status', 'done', 'total', 'engine', 'created', 'started', 'finished',
  'error', 'result', 'pages')
if known ~= id or not fields[1] then return 'other\n' .. known end

local outcome = fields[3] == 'succeeded' and 'hit' or 'shared'
-- The id handed out must not expire under its caller. Renewing only now and then spares the disk.
if outcome == 'hit' and math.abs(call('PTTL', entry) - retention * 1000) > retention * 100 then
  for _, key in ipairs({entry, job, rows, digests}) do call('EXPIRE', key, retention) end
end
redis.pcall('HINCRBY', counts, 'cache ' .. outcome, 1)
for index = 1, #fields do fields[index] = fields[index] or '' end
return outcome .. '\n' .. table.concat(fields, '\n')
