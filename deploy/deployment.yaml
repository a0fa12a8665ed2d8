# Where the two parties run. `splitloop keys` turns this file into one bundle for each host.
# Only the two hosts are required; the rest shows the defaults.

party0:
  # The name or address that the others call: behind a cloud's 1:1 NAT, the public one.
  host: party0.example.org
  port: 7380
  ros_domain: 11

party1:
  host: party1.example.org
  port: 7380
  ros_domain: 12

# The lab calls both parties, so it needs no address.
lab:
  ros_domain: 10
  # More ROS topics for the client and the operator, such as /arm/efforts.
  topics: []
  # Enclaves for ROS nodes of your own, such as controller_manager.
  nodes: []

# The DDS domains of the links client-party0, client-party1 and party0-party1.
link_domains: [201, 202, 203]

# If an owner holds the gains in place of the lab (see docs/owner.md). It needs no address either.
# owner:
#   ros_domain: 13
#   # Its links to the client, party0 and party1.
#   link_domains: [204, 205, 206]
