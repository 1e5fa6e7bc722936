// Format 1 of a session is one hash: `format`, then `state:<name>` and `version:<name>` for each
// bean, or `ended` once it is destroyed. Each script answers { status, time, ...fields }, and none
// writes to a record that it does not know the format of.

export const FORMAT = '1';

/** Every command that the scripts need. */
export const COMMANDS = 'eval time type get set del pexpire hget hgetall hexists hset hdel';

const PRELUDE = `
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local function answer(status, fields) return { status, now, fields or {} } end
`;

const CHECK_RECORD = `${PRELUDE}
local kind = redis.call('TYPE', KEYS[1]).ok
if kind ~= 'none' then
  local format = kind == 'hash' and redis.call('HGET', KEYS[1], 'format')
  if format ~= '${FORMAT}' then return answer('unknown-format', { format or '' }) end
  if redis.call('HEXISTS', KEYS[1], 'ended') == 1 then return answer('ended') end
end
`;

/** ARGV: ttl. */
export const LOAD = `${CHECK_RECORD}
redis.call('PEXPIRE', KEYS[1], ARGV[1])
return answer('ok', redis.call('HGETALL', KEYS[1]))
`;

/**
 * ARGV: deadline, ttl, then name, expected version, new version and state for each bean. A client
 * may send a command again after a reconnect, so a write that is already there is neither late nor
 * a conflict.
 */
export const SAVE = `${CHECK_RECORD}
local late = now > tonumber(ARGV[1])
for i = 3, #ARGV, 4 do
  local version = redis.call('HGET', KEYS[1], 'version:' .. ARGV[i]) or ''
  if version ~= ARGV[i + 2] then
    if version ~= ARGV[i + 1] then return answer('conflict') end
    if late then return answer('late') end
  end
end
for i = 3, #ARGV, 4 do
  if ARGV[i + 2] == '' then
    redis.call('HDEL', KEYS[1], 'version:' .. ARGV[i], 'state:' .. ARGV[i])
  else
    redis.call('HSET', KEYS[1], 'format', '${FORMAT}', 'version:' .. ARGV[i], ARGV[i + 2], 'state:' .. ARGV[i], ARGV[i + 3])
  end
end
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return answer('ok')
`;

/** ARGV: deadline or nothing, and how long to remember the end, or 0. */
export const TAKE = `${CHECK_RECORD}
if ARGV[1] ~= '' and now > tonumber(ARGV[1]) then return answer('late') end
local fields = redis.call('HGETALL', KEYS[1])
redis.call('DEL', KEYS[1])
if ARGV[2] ~= '0' then
  redis.call('HSET', KEYS[1], 'format', '${FORMAT}', 'ended', '1')
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
end
return answer('ok', fields)
`;

/** ARGV: holder, ttl. */
export const LOCK = `${PRELUDE}
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return answer('conflict') end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return answer('ok')
`;

/** ARGV: holder. */
export const UNLOCK = `${PRELUDE}
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end
return answer('ok')
`;
