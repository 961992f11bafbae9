"""The steps that must be atomic. Each keeps to one slot, names all its keys, and may be repeated.

One that is acknowledged writes even when repeated, so that a WAIT after it covers the first try.
None touches a key that it may have emptied: in a slot that is moving, that would stop it half way.
"""

import hashlib


class Script:
    def __init__(self, source: str, frees: bool = False) -> None:
        """One that `frees` memory runs even when Redis has none. Any other then does not start."""
        self.source = f"#!lua{' flags=allow-oom' * frees}\n{source}"
        self.digest = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()


_PUT = """
local function put(key, value)
    if value == '' then redis.call('DEL', key) else redis.call('SET', key, value) end
end
"""

#: For scripts whose first keys are a shard's counts, limbo and due. See `layout.Stored`.
_SHARD = """
local counts, limbo, due = KEYS[1], KEYS[2], KEYS[3]
local now = tonumber(redis.call('TIME')[1])
local change = {documents = 0, elements = 0, filled = 0, short = 0, bytes = 0}

local function member_of(record)
    return record:sub(21, 20 + struct.unpack('<I4', record, 17)) .. '\\0' .. record:sub(5, 12)
end

-- Return the live record with this id, if any, and the others of its key.
local function find(key, id)
    local value, start = redis.call('GET', key) or '', 1
    while start <= #value do
        local size = struct.unpack('<I4', value, start)
        if value:sub(start + 20, start + 19 + struct.unpack('<I4', value, start + 16)) == id then
            local others = value:sub(1, start - 1) .. value:sub(start + size)
            return value:sub(start, start + size - 1), others
        end
        start = start + size
    end
    return nil, value
end

local function tally(record, sign)
    local elements = struct.unpack('<I4', record, 13)
    change.documents = change.documents + sign
    change.elements = change.elements + sign * elements
    change.bytes = change.bytes + sign * #record
    if elements > 0 then change.filled = change.filled + sign end
    if elements > 0 and elements < 20 then change.short = change.short + sign end
end

local function retire(record)
    redis.call('HSET', limbo, member_of(record), record)
    redis.call('ZADD', due, 0, member_of(record))
    tally(record, -1)
end

local function save_counts()
    for name, by in pairs(change) do
        redis.call('HINCRBY', counts, name, string.format('%d', by))
    end
end
"""

#: KEYS: the shard's, and one of its lists of ids. ARGV: seconds to wait for a commit, and records.
STAGE = Script(
    _SHARD
    + """
for at = 2, #ARGV do
    local member = member_of(ARGV[at])
    redis.call('HSET', limbo, member, ARGV[at])
    redis.call('ZADD', due, 'NX', now + ARGV[1], member)
    redis.call('ZADD', KEYS[4], 0, member)
end
"""
)

#: KEYS: pages. ARGV: the entries for each.
APPEND = Script("for at = 1, #KEYS do redis.call('APPEND', KEYS[at], ARGV[at]) end")

#: KEYS: the shard's, then each document's. ARGV: the member of each. Returns how many were staged
#: so long ago that their entries may be gone, and how many replaced another.
COMMIT = Script(
    _SHARD
    + """
local late, replaced, done = 0, 0, {}
for at, member in ipairs(ARGV) do
    local old, others = find(KEYS[3 + at], member:sub(1, -10))
    if old and member_of(old) == member then
        -- It has been committed before.
    elseif tonumber(redis.call('ZSCORE', due, member) or 0) <= now then
        late = late + 1
    else
        local record = redis.call('HGET', limbo, member)
        done[#done + 1] = member
        redis.call('SET', KEYS[3 + at], others .. record)
        tally(record, 1)
        if old then
            retire(old)
            replaced = replaced + 1
        end
    end
end
for _, member in ipairs(done) do
    redis.call('HDEL', limbo, member)
    redis.call('ZREM', due, member)
end
save_counts()
return {late, replaced}
"""
)

#: KEYS: the shard's, a key for this request's answer, then each document's. ARGV: the ids.
#: Returns a 1 or a 0 for each.
DELETE = Script(
    _PUT
    + _SHARD
    + """
local answer = redis.call('GET', KEYS[4])
if not answer then
    local marks = {}
    for at, id in ipairs(ARGV) do
        local old, others = find(KEYS[4 + at], id)
        marks[at] = old and '1' or '0'
        if old then
            put(KEYS[4 + at], others)
            retire(old)
        end
    end
    answer = table.concat(marks)
    save_counts()
end
redis.call('SET', KEYS[4], answer, 'EX', 60)
return answer
""",
    frees=True,
)

#: KEYS: a shard's due. ARGV: how many. Returns the members that are due.
DUE = Script(
    "return redis.call('ZRANGEBYSCORE', KEYS[1], 0, redis.call('TIME')[1], 'LIMIT', 0, ARGV[1])",
    frees=True,
)

#: KEYS: the shard's, then each document's. ARGV: members. Returns their records, which can then
#: never be committed. A live one is there only because its staging arrived twice.
CLAIM = Script(
    _SHARD
    + """
local records = {}
for at, member in ipairs(ARGV) do
    local live = find(KEYS[3 + at], member:sub(1, -10))
    if live and member_of(live) == member then
        redis.call('HDEL', limbo, member)
        redis.call('ZREM', due, member)
    elseif redis.call('ZSCORE', due, member) then
        redis.call('ZADD', due, 0, member)
        records[#records + 1] = redis.call('HGET', limbo, member) or nil
    end
end
return records
""",
    frees=True,
)

#: KEYS: pages. ARGV: the entries to take out of each.
REMOVE = Script(
    _PUT
    + """
for at = 1, #KEYS do
    local doomed, kept, page = {}, {}, redis.call('GET', KEYS[at]) or ''
    for start = 1, #ARGV[at], 12 do doomed[ARGV[at]:sub(start, start + 11)] = true end
    for start = 1, #page, 12 do
        local entry = page:sub(start, start + 11)
        if not doomed[entry] then kept[#kept + 1] = entry end
    end
    put(KEYS[at], table.concat(kept))
end
""",
    frees=True,
)

#: KEYS: the shard's, and one of its lists of ids. ARGV: members.
FORGET = Script(
    """
for _, member in ipairs(ARGV) do
    redis.call('HDEL', KEYS[2], member)
    redis.call('ZREM', KEYS[3], member)
    redis.call('ZREM', KEYS[4], member)
end
""",
    frees=True,
)

#: KEYS: the catalog. ARGV: a name; what to create it as, or ''; and how many numbers to take.
#: Returns its entry and the last number taken, if it exists.
OPEN = Script("""
if ARGV[2] ~= '' then redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2]) end
local entry = redis.call('HGET', KEYS[1], ARGV[1])
if not entry then return {false, false} end
redis.call('HSET', KEYS[1], '!', 'used')
return {entry, redis.call('HINCRBY', KEYS[1], '#' .. ARGV[1], ARGV[3])}
""")

#: KEYS: the catalog. ARGV: a name, and the epoch that it had.
DROP = Script(
    """
redis.call('HSET', KEYS[1], '-' .. ARGV[2], redis.call('TIME')[1])
if (redis.call('HGET', KEYS[1], ARGV[1]) or ''):sub(1, 12) == ARGV[2] then
    redis.call('HDEL', KEYS[1], ARGV[1], '#' .. ARGV[1])
end
""",
    frees=True,
)

#: KEYS: a lease. ARGV: its holder; milliseconds, or 0 to end it; and whether it may be taken anew.
LEASE = Script(
    """
local holder = redis.call('GET', KEYS[1])
if holder ~= ARGV[1] and (holder or ARGV[3] == '0') then return 0 end
if ARGV[2] == '0' then return redis.call('DEL', KEYS[1]) end
return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
""",
    frees=True,
)
