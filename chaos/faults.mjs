// Does seeded harm to a cluster and its store, a few faults at a time.
import { appendFileSync } from "node:fs"
import { join } from "node:path"
import { setTimeout as pause } from "node:timers/promises"
import { crowd, crowdChecks } from "./faults/crowd.mjs"
import { startChecks, startInOutage } from "./faults/outage-start.mjs"
import { LEASE } from "./types.mjs"

/**
 * Milliseconds for each fault, or for each job if that is more. On a busy machine a restart or a crowd can take ten times
 * that. So a run that is behind has three faults at once in place of two, and while one is slow, the others are brief.
 */
const PACE = { fault: 1100, job: 1.7 }

const restart = (signal) => async (node) => {
  await node.end(signal)
  await node.start()
}

/** Each fault has its `share` of the draws, and takes one of `nodes`, the store, or both. */
function faultsOf(cluster, store) {
  const { nodes } = cluster
  const services = nodes.filter(({ title }) => title.startsWith("service"))
  const cut = (node, millis) => node.route.cut(millis)
  const ofStore = Object.entries(store.faults)
  const all = [
    { name: "kill", share: 24, nodes, run: restart("SIGKILL") },
    { name: "terminate", share: 18, nodes, run: restart("SIGTERM") },
    { name: "freeze", share: 36, nodes, isBrief: true, run: (node, millis) => node.freeze(millis) },
    { name: "cut one node off", share: 24, nodes: nodes.filter(({ route }) => route.cut), isBrief: true, run: cut },
    { name: "crowd a service", share: 3, nodes: services, run: crowd },
    { name: "start in an outage", share: 4, nodes, store, run: (node, millis) => startInOutage(node, store, millis) },
    ...ofStore.map(([name, run]) => ({ name, share: 12 / ofStore.length, store, run: (_, millis) => run(millis) })),
  ]
  return all.filter(({ nodes }) => nodes?.length !== 0)
}

const isSlow = ({ nodes, isBrief }) => nodes !== undefined && !isBrief

/** Fault `n` waits until `mayBegin(n)`. Calls `onDone` after each, and answers with how many there were of each kind. */
export async function inflict({ cluster, store, random, count, jobs, only = cluster.only, mayBegin, onDone }) {
  const faults = faultsOf(cluster, store)
  const deck = faults.flatMap((fault) => Array(Math.round(fault.share)).fill(fault))
  const chosen = faults.filter(({ name }) => (only ? name === only : store.featured?.includes(name)))
  const tally = {}
  const brief = faults.filter(({ isBrief }) => isBrief)
  const under = new Map()
  const pace = Math.max(PACE.fault, (PACE.job * jobs) / count)
  let began = Date.now()
  for (let done = 0; done < count; done++) {
    // Time spent waiting for the load does not put the faults behind.
    for (const waitedFrom = began - Date.now(); !mayBegin(done); began = waitedFrom + Date.now()) await pause(50)
    // A trial's own faults take every other turn.
    const takesTurn = only || (chosen.length > 0 && done % 2 === 0)
    const drawn = takesTurn ? chosen[(done >> 1) % chosen.length] : random.pick(deck)
    const isBehind = Date.now() - began > (done + 15) * pace
    const yields = isBehind && !takesTurn && isSlow(drawn) && [...under.values()].some(isSlow)
    const fault = yields ? brief[done % brief.length] : drawn
    const wanted = fault.nodes && random.pick(fault.nodes)
    // Shorter than a lease, about as long, and well past it.
    const millis = LEASE * (only ? 2 : random.pick([0.2, 0.7, 1.1, 1.8]))
    await pause(200 + random.below(600))
    const most = isBehind ? 3 : 2
    const freeNode = () => [wanted, ...fault.nodes].find(({ troubled }) => !troubled)
    while (under.size >= most || fault.store?.troubled || (wanted && !freeNode())) await Promise.race(under.keys())
    const node = wanted && freeNode()
    const targets = [node, fault.store].filter(Boolean)
    for (const target of targets) target.troubled = true
    tally[fault.name] = (tally[fault.name] ?? 0) + 1
    const entry = { fault: fault.name, node: node?.name, from: Date.now() }
    const running = fault.run(node, millis).then(() => {
      appendFileSync(join(cluster.dir, "faults"), `${JSON.stringify({ ...entry, took: Date.now() - entry.from })}\n`)
      for (const target of targets) target.troubled = false
      under.delete(running)
      onDone()
    })
    // Its failure surfaces where it is awaited.
    running.catch(() => {})
    under.set(running, fault)
  }
  await Promise.all(under.keys())
  return tally
}

/** The checks on the faults that a run has had. Each yields what it finds wrong. */
export const faultChecks = ({ cluster, store, tally }) => ({
  ...((tally["start in an outage"] || cluster.failedStarts.length > 0) && startChecks(cluster)),
  ...(tally["crowd a service"] && crowdChecks(cluster)),
  ...store.checks?.(cluster),
})
