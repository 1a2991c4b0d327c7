-- Gives a task up to `wanted` of a round's questions. A suspect is taken alone.
local running, job, questions, suspects, todo, held = unpack(KEYS)
local task, holder, wanted = unpack(ARGV)

if call('HGET', running, task) ~= holder then return false end
local numbers = call('LPOP', suspects, 1) or call('LPOP', todo, wanted)
if not numbers then return {{}, {}, 0} end
call('HSET', held, task, cjson.encode(numbers))
return {numbers, call('HMGET', questions, unpack(numbers)), call('HGET', job, 'size') or 0}
