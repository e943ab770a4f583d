-- Decides a batch of events, each against all of its counters or none.
--
-- KEYS   the counters
-- ARGV   for each counter: algorithm, count, period, tokens to lease
--        then for each event: how many counters, and their places in KEYS
-- reply  for each counter: tokens leased, time until there is room
--        then for each event: which of its counters refused it, or 0
--
-- Times are microseconds on this server's clock. A stored time is never taken
-- to be later than now, in case that clock has been set back.

local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]

-- load(c, state) sets c.used; add(c, n) notes events; wait(c) is for a full counter.
local algorithms = {}

-- state: for each slot, oldest first, the time of its last event and its count
algorithms.sliding = {
  load = function(c, stored)
    for i = 1, #stored, 2 do
      if stored[i] > now - c.per then
        c.state[#c.state + 1] = math.min(stored[i], now)
        c.state[#c.state + 1] = stored[i + 1]
        c.used = c.used + stored[i + 1]
      end
    end
  end,
  add = function(c, n)
    local state, width = c.state, c.per / SLOTS
    local last = #state - 1
    if last < 1 or math.floor(state[last] / width) ~= math.floor(now / width) then
      last = last + 2
      state[last + 1] = 0
    end
    state[last], state[last + 1] = now, state[last + 1] + n
  end,
  wait = function(c) return c.state[1] + c.per - now end,
}

-- state: the start of the window, its count
algorithms.fixed = {
  load = function(c, stored)
    c.state = { now, 0 }
    if stored[1] and stored[1] > now - c.per then
      c.state, c.used = { math.min(stored[1], now), stored[2] }, stored[2]
    end
  end,
  add = function(c) c.state[2] = c.used end,
  wait = function(c) return c.state[1] + c.per - now end,
}

-- state: a time, the tokens missing at that time
algorithms.bucket = {
  load = function(c, stored)
    if stored[1] then
      c.used = math.max(stored[2] - math.max(now - stored[1], 0) * c.count / c.per, 0)
    end
  end,
  add = function(c) c.state = { now, c.used } end,
  wait = function(c) return (c.used + 1 - c.count) * c.per / c.count end,
}

local function room(c) return math.floor(c.count - c.used) end

local counters, arg = {}, 1
for i, key in ipairs(KEYS) do
  local c = {
    algorithm = algorithms[ARGV[arg]], count = tonumber(ARGV[arg + 1]),
    per = tonumber(ARGV[arg + 2]), want = tonumber(ARGV[arg + 3]),
    state = {}, used = 0, taken = 0,
  }
  local stored = redis.call('GET', key)
  c.algorithm.load(c, stored and cmsgpack.unpack(stored) or {})
  counters[i], arg = c, arg + 4
end

local verdicts = {}
while arg <= #ARGV do
  local n, refused = tonumber(ARGV[arg]), 0
  for i = 1, n do
    if room(counters[tonumber(ARGV[arg + i])]) < 1 then
      refused = i
      break
    end
  end
  if refused == 0 then
    for i = 1, n do
      local c = counters[tonumber(ARGV[arg + i])]
      c.used, c.taken = c.used + 1, c.taken + 1
    end
  end
  verdicts[#verdicts + 1], arg = refused, arg + n + 1
end

local reply = {}
for i, c in ipairs(counters) do
  local leased, wait = 0, 0
  if c.taken > 0 then
    leased = math.max(math.min(c.want, room(c)), 0)
    c.used = c.used + leased
    c.algorithm.add(c, c.taken + leased)
    redis.call('SET', KEYS[i], cmsgpack.pack(c.state), 'PX', string.format('%.0f', math.ceil(c.per / 1000) + 1))
  end
  if room(c) < 1 then
    wait = math.max(math.ceil(c.algorithm.wait(c)), 1)
  end
  reply[2 * i - 1], reply[2 * i] = leased, wait
end
for _, refused in ipairs(verdicts) do
  reply[#reply + 1] = refused
end
return reply
