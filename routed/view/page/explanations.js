// What a report's engines and columns mean.

const ENGINES = {
  rsp: "The default. A router whose path breaks warns all that route through it, and only then takes another path.",
  fdcd: "Like rsp, with fewer rounds of messages, but more steps in the worst case.",
  lsrp: "Each router waits a little before it passes news on, so that corrupt state stays within a few hops.",
  "bellman-ford": "For comparison: each router believes its best neighbour at once, so it can loop and count to infinity.",
  frr: "The FRR daemon, running OSPF.",
  bird: "The BIRD daemon, running OSPF.",
  babeld: "The babeld daemon, running Babel.",
};

const COLUMNS = {
  protocol: "The algorithm by which the routers choose their paths.",
  seed: "Fixes all that is random in a run. The map replays the first.",
  settle_seconds: "From the event to the last change of a route or a multicast tree.",
  messages: "Datagrams other than hellos that all routers sent, until 0.1 s after that last change.",
  later_messages: "The datagrams after that, until all routers are at rest. Most of them plan new bypasses.",
  lost_packets: "Of a stream of one packet each millisecond, between two routers whose path crosses the fault.",
  route_changes: "Routes that were added, changed or removed, in all kernels together.",
  no_route_seconds: "How long any router lacked a working route to a destination that it could have reached.",
  loops: "How often the routes to some destination came to form a cycle, however briefly. All routes are checked after every change.",
  peak_distance: "The largest distance that any router believed. It soars when routers count to infinity.",
  perturbation_size: "Routers that were corrupted or had to change their distance or parent, for the worst destination.",
  contamination_range: "Hops from the routers that had to change to the farthest other one that applied a rule.",
  group_weight: "The total cost of the links in all multicast trees afterwards.",
  settled: "Whether every route became right within the time limit.",
};

const CLOCKS = {
  simulated: "Times are those of the simulator's clock, on which messages take time and computing takes none.",
  "real daemons": "Times are real. All daemons share one machine, and being watched for this report slows them a little.",
};

// Takes pairs of a term and its meaning, and leaves out those that have none.
function showTerms(list, terms) {
  const known = terms.filter(([, meaning]) => typeof meaning === "string");
  list.replaceChildren(...known.flatMap(([term, meaning]) => [element("dt", {}, term), element("dd", {}, meaning)]));
  list.parentElement.hidden = !known.length;
}
