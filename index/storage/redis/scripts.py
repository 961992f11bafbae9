"""The Lua scripts, for the steps that must be atomic. They follow these rules:

- A script keeps to one slot, is given all its keys in KEYS, and is safe to repeat.
- A script that the replicas must confirm writes something even when it is repeated. The WAIT
  after the repeat then covers the first try too.
- No script touches a key that it may have emptied. Redis deletes an empty key, and in a slot that
  is moving, touching a missing key would stop the script half way.

The "shard keys" are the three of `CatalogEntry.shard_keys`: the counts, the staging area and the
due times. A "member" names one version of a document: see `Stored.member`.
"""

import hashlib


class Script:
    def __init__(self, source: str, allow_oom: bool = False) -> None:
        """When Redis is out of memory, only a script with `allow_oom` starts.

        That is for the scripts that give memory back.
        """
        flags = " flags=allow-oom" if allow_oom else ""
        self.source = f"#!lua{flags}\n{source}"
        self.sha1 = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()


_PUT = """
local function put(key, value)
    if value == '' then redis.call('DEL', key) else redis.call('SET', key, value) end
end
"""

#: Helpers for scripts whose first keys are the shard keys. They read records as `Stored.pack`
#: writes them.
_SHARD = """
local counts, staging, due = KEYS[1], KEYS[2], KEYS[3]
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
    redis.call('HSET', staging, member_of(record), record)
    redis.call('ZADD', due, 0, member_of(record))
    tally(record, -1)
end

local function save_counts()
    for name, by in pairs(change) do
        redis.call('HINCRBY', counts, name, string.format('%d', by))
    end
end
"""

#: Put records in the staging area, and list their ids.
#: KEYS: the shard keys, then an id list. ARGV: the seconds allowed for a commit, then the records.
STAGE = Script(
    _SHARD
    + """
for at = 2, #ARGV do
    local member = member_of(ARGV[at])
    redis.call('HSET', staging, member, ARGV[at])
    redis.call('ZADD', due, 'NX', now + ARGV[1], member)
    redis.call('ZADD', KEYS[4], 0, member)
end
"""
)

#: Add entries to pages. KEYS: the pages. ARGV: the entries for each.
APPEND = Script("for at = 1, #KEYS do redis.call('APPEND', KEYS[at], ARGV[at]) end")

#: Make staged records live, and move the versions that they replace to the staging area.
#: KEYS: the shard keys, then each document's key. ARGV: the member of each document.
#: Returns two counts. The first is of records that were not committed, because they were staged so
#: long ago that their entries may be gone. The second is of records that replaced another.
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
        local record = redis.call('HGET', staging, member)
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
    redis.call('HDEL', staging, member)
    redis.call('ZREM', due, member)
end
save_counts()
return {late, replaced}
"""
)

#: Move live records to the staging area, to be reclaimed.
#: KEYS: the shard keys, a key for this request's answer, then each document's key. ARGV: the ids.
#: Returns a string with a 1 for each id that existed and a 0 for each that did not. The answer is
#: kept for a minute, so that a repeat gives the same one.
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
    allow_oom=True,
)

#: Return the members that are due to be reclaimed.
#: KEYS: a shard's due times. ARGV: the most members to return.
DUE = Script(
    "return redis.call('ZRANGEBYSCORE', KEYS[1], 0, redis.call('TIME')[1], 'LIMIT', 0, ARGV[1])",
    allow_oom=True,
)

#: Return staged records for reclaiming. After this they can never be committed.
#: KEYS: the shard keys, then each document's key. ARGV: the members.
#: A record that is also live was staged twice. Its staged copy is dropped, and not returned.
CLAIM = Script(
    _SHARD
    + """
local records = {}
for at, member in ipairs(ARGV) do
    local live = find(KEYS[3 + at], member:sub(1, -10))
    if live and member_of(live) == member then
        redis.call('HDEL', staging, member)
        redis.call('ZREM', due, member)
    elseif redis.call('ZSCORE', due, member) then
        redis.call('ZADD', due, 0, member)
        records[#records + 1] = redis.call('HGET', staging, member) or nil
    end
end
return records
""",
    allow_oom=True,
)

#: Take entries out of pages. KEYS: the pages. ARGV: the entries to take out of each.
REMOVE = Script(
    _PUT
    + """
for at = 1, #KEYS do
    local unwanted, kept, page = {}, {}, redis.call('GET', KEYS[at]) or ''
    for start = 1, #ARGV[at], 12 do unwanted[ARGV[at]:sub(start, start + 11)] = true end
    for start = 1, #page, 12 do
        local entry = page:sub(start, start + 11)
        if not unwanted[entry] then kept[#kept + 1] = entry end
    end
    put(KEYS[at], table.concat(kept))
end
""",
    allow_oom=True,
)

#: Delete reclaimed records from the staging area and from their id list.
#: KEYS: the shard keys, then the id list. ARGV: the members.
FORGET = Script(
    """
for _, member in ipairs(ARGV) do
    redis.call('HDEL', KEYS[2], member)
    redis.call('ZREM', KEYS[3], member)
    redis.call('ZREM', KEYS[4], member)
end
""",
    allow_oom=True,
)

#: Look up or create a collection, and reserve numbers for its new records.
#: KEYS: the catalog. ARGV: a name; the entry to create if it has none, or ''; how many numbers.
#: Returns its entry and the last number taken, or two nils if there is no such collection.
OPEN = Script("""
if ARGV[2] ~= '' then redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2]) end
local entry = redis.call('HGET', KEYS[1], ARGV[1])
if not entry then return {false, false} end
redis.call('HSET', KEYS[1], '!', 'used')
return {entry, redis.call('HINCRBY', KEYS[1], '#' .. ARGV[1], ARGV[3])}
""")

#: Take a collection out of the catalog, and note when, so that its keys are reclaimed.
#: KEYS: the catalog. ARGV: a name, and the epoch that it had.
DROP = Script(
    """
redis.call('HSET', KEYS[1], '-' .. ARGV[2], redis.call('TIME')[1])
if (redis.call('HGET', KEYS[1], ARGV[1]) or ''):sub(1, 12) == ARGV[2] then
    redis.call('HDEL', KEYS[1], ARGV[1], '#' .. ARGV[1])
end
""",
    allow_oom=True,
)

#: Take, extend or end a lease, which is a lock that expires. Returns 0 if that is refused.
#: KEYS: the lease. ARGV: its holder; milliseconds, or 0 to end it; 1 if a free one may be taken.
LEASE = Script(
    """
local holder = redis.call('GET', KEYS[1])
if holder ~= ARGV[1] and (holder or ARGV[3] == '0') then return 0 end
if ARGV[2] == '0' then return redis.call('DEL', KEYS[1]) end
return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
""",
    allow_oom=True,
)

#: Return the names of the commands that this user may not run, or that the server does not have.
#: KEYS: any key of ours. ARGV: the commands, each with its arguments, and with KEY for that key.
DENIED = Script(
    """
local denied = {}
for _, command in ipairs(ARGV) do
    local words = {}
    for word in command:gmatch('%S+') do
        words[#words + 1] = word == 'KEY' and KEYS[1] or word
    end
    local exists, allowed = pcall(redis.acl_check_cmd, unpack(words))
    if not (exists and allowed) then denied[#denied + 1] = words[1] end
end
return denied
""",
    allow_oom=True,
)
