// What the routers say of their links' bypasses, at one moment of a replay.

const MOST_PAIRS_TOLD = 6; // of a LAN
const pairKey = (router, neighbor) => `${router}\n${neighbor}`;
const bypassOf = ([router, neighbor, link, state, path, reason]) => ({ router, neighbor, link, state, path, reason });

class Bypasses {
  constructor(rows) {
    this.byLink = new Map();
    for (const row of rows) this.apply(bypassOf(row));
  }

  // The changes that get a step of their own: a bypass takes over, or ceases to.
  static turningPoints({ before, changes }) {
    const bypasses = new Bypasses(before);
    return changes.flatMap(([milliseconds, row], index) => {
      const bypass = bypassOf(row);
      const wasActive = bypasses.find(bypass.link, bypass.router, bypass.neighbor)?.state === "active";
      bypasses.apply(bypass);
      return wasActive === (bypass.state === "active") ? [] : [{ milliseconds, router: bypass.router, bypass, index }];
    });
  }

  apply(bypass) {
    const { link, router, neighbor, state } = bypass;
    if (!this.byLink.has(link)) this.byLink.set(link, new Map());
    if (state === "gone") this.byLink.get(link).delete(pairKey(router, neighbor));
    else this.byLink.get(link).set(pairKey(router, neighbor), bypass);
  }

  of(link) {
    return [...(this.byLink.get(link)?.values() ?? [])];
  }

  find(link, router, neighbor) {
    return this.byLink.get(link)?.get(pairKey(router, neighbor));
  }

  // The worst that any of its routers says. If none says anything, they have yet to meet.
  protectionOf(link) {
    const states = this.of(link).map(({ state }) => state);
    if (states.includes("unprotected")) return "unprotected";
    return !states.length || states.includes("pending") ? "pending" : "";
  }

  // One for each pair of routers, since a path is the same both ways. The more telling state wins.
  pairsOf(link) {
    const rank = ({ state }) => ["active", "unprotected", "pending", "untested", "protected"].indexOf(state);
    return this.of(link).filter((bypass) => {
      const back = this.find(link, bypass.neighbor, bypass.router);
      return !back || (rank(bypass) === rank(back) ? bypass.router < back.router : rank(bypass) < rank(back));
    }).sort((a, b) => rank(a) - rank(b));
  }

  words(link) {
    const pairs = this.pairsOf(link);
    const texts = pairs.slice(0, MOST_PAIRS_TOLD).map(({ router, neighbor, state, path, reason }) => {
      if (state === "active") return `Failed (${reason}); packets take ${path.join(" > ")}.`;
      if (state === "protected") return `Protected by ${path.length > 2 ? path.join(" > ") : "a parallel link"}.`;
      return `${state[0].toUpperCase()}${state.slice(1)}${pairs.length > 1 ? ` from ${router} to ${neighbor}` : ""}: ${reason}.`;
    });
    if (pairs.length > texts.length) texts.push(`And ${counted(pairs.length - texts.length, "more pair")}.`);
    return texts.join("\n") || "No bypass: no routers are neighbours on it.";
  }
}

function bypassStepWords({ router, bypass: { neighbor, state, path, reason } }) {
  const what = state === "active"
    ? `keeps its link to ${neighbor} (${reason}) over the bypass ${path.join(" > ")}`
    : `stops using the bypass to ${neighbor}`;
  return `${router} ${what}`;
}
