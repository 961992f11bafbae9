-- Arguments: a method, a path, and a file with a body on each line. A path that ends in "/" gets
-- a new id for each request.
local requests, bodies, sent = {}, {}, 0
local method, path

function init(arguments)
  method, path = arguments[1], arguments[2]
  for body in io.lines(arguments[3]) do
    table.insert(bodies, body)
    table.insert(requests, wrk.format(method, path, nil, body))
  end
end

function request()
  sent = sent + 1
  local turn = sent % #bodies + 1
  if path:sub(-1) == "/" then
    return wrk.format(method, path .. sent, nil, bodies[turn])
  end
  return requests[turn]
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(summary.requests, summary.duration, latency:percentile(50), latency:percentile(99), failed)
end
