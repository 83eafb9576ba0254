# twemproxy in front of three TSCache nodes. See docs/operations.md.
#
#   nutcracker -c nutcracker.yml -a 127.0.0.1 -o /dev/stderr
#
# Every twemproxy of a fleet must have the same hash, hash_tag, distribution and node names.
tscache:
  listen: 127.0.0.1:22121
  # Only the text within braces picks the node, so all ranges of {key}@a:b meet on one.
  hash_tag: "{}"
  hash: md5
  distribution: ketama
  # Never move a dead node's keys: it comes back warm, and would then serve what
  # was replaced or deleted on another node in the meantime.
  auto_eject_hosts: false
  # In milliseconds. It covers the wait behind other requests, and the whole of a large reply.
  timeout: 4000
  # With more, a pipelined or noreply set can be overtaken by the get that follows it.
  server_connections: 1
  tcpkeepalive: true
  # host:port:weight name. Keys follow the name, so a node can change its address.
  servers:
    - 127.0.0.1:11211:1 node-1
    - 127.0.0.1:11212:1 node-2
    - 127.0.0.1:11213:1 node-3
