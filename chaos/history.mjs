// Turns the events that handlers and the driver wrote down into runs, each with the span in which it held a lease.
import { createHash } from "node:crypto"
import { eachLine } from "./lines.mjs"
import { LEASE } from "./types.mjs"

/** Clocks are read to the millisecond, by several processes. */
export const JITTER = 2
/** The longest that a node can take to learn of a lost lease, freezes aside: faults may follow one another on it. */
export const NEWS = 15 * LEASE

export const hashOf = (value) => createHash("sha256").update(JSON.stringify(value)).digest("base64")

/** A payload or result, with the hash of its `data` in place of that. */
export const digest = (value) => (value?.data === undefined ? value : { ...value, data: hashOf(value.data) })

export function groupBy(items, keyOf) {
  const groups = new Map()
  for (const item of items) {
    const key = keyOf(item)
    if (groups.has(key)) groups.get(key).push(item)
    else groups.set(key, [item])
  }
  return groups
}

export const linesOf = (path) => [...eachLine(path)]

export const eventsOf = (events, kind) => events.filter(({ event }) => event === kind)
export const byJob = (events, kind) => groupBy(eventsOf(events, kind), ({ id }) => id)

/**
 * A stall cost the lease if the node later said that it had lost it, or began to close or died before it could say:
 * soon after, or without having started another run.
 */
const stallsThatCost = (events, lastStart) =>
  events.filter(
    ({ event, at }) =>
      event === "stall" &&
      events.some(
        (later) =>
          (later.event === "lost" && later.at > at - LEASE) ||
          (["closing", "died"].includes(later.event) && (later.at < at + 3 * LEASE || lastStart <= at)),
      ),
  )

/** For how long a node stood still between two times. It and the driver both note a freeze, so `stalls` overlap. */
function stoodStill(stalls, since, until) {
  let [total, counted] = [0, since]
  for (const { from, at } of stalls) {
    const end = Math.min(at, until)
    total += Math.max(0, end - Math.max(from, counted))
    counted = Math.max(counted, end)
  }
  return total
}

/**
 * A run is live from `start` to `liveUntil`: until it ended, was told that its lease was gone, or its process died or
 * froze for long enough to lose the lease. One that began in such a freeze was never live.
 */
export function runsOf(events) {
  const runs = new Map()
  for (const { event, at, ...fields } of events) {
    const run = runs.get(fields.run)
    if (event === "start") runs.set(fields.run, { ...fields, start: at, lastSeen: at })
    else if (event === "end") Object.assign(run, { end: at, ok: fields.ok })
    else if (event === "abort") Object.assign(run, { abortedAt: at, reason: fields.reason })
    else if (event === "threw") run.threw = true
    else if (event === "alive") run.lastSeen = at
  }
  const stops = byJob(events, "stopped")
  const troubles = groupBy(
    events.filter(({ run, id }) => run === undefined && id === undefined),
    ({ node }) => node,
  )
  for (const [node, own] of groupBy(runs.values(), ({ node }) => node)) {
    const all = troubles.get(node) ?? []
    const stalls = stallsThatCost(all, own.at(-1).start)
    const freezes = eventsOf(all, "stall").sort((a, b) => a.from - b.from)
    const death = Math.min(...all.filter(({ event }) => event === "died" || event === "killed").map(({ at }) => at))
    const killed = all.find(({ event }) => event === "killed")
    const leasesLost = eventsOf(all, "lost").map(({ at }) => at)
    const losses = all.filter(({ event }) => event === "lost" || event === "died").map(({ at }) => at)
    for (const run of own) {
      const end = run.end ?? (run.type === "thread" ? run.lastSeen : death)
      const frozen = stalls.filter(({ from, at }) => from <= end && at + 50 >= run.start).map(({ from }) => from)
      // A signal aborts once, so a run that had been asked to stop already is not told again when its lease goes.
      const wasTold = run.reason === "worker-lost" || leasesLost.some((at) => at >= run.abortedAt && at <= end + LEASE)
      run.liveUntil = Math.min(end, wasTold ? run.abortedAt : Infinity, ...frozen)
      run.live = run.liveUntil >= run.start
      run.wasKilled = run.end === undefined && killed !== undefined
      run.jobStop = stops.get(run.id)?.find((stop) => stop.node === node && stop.at >= run.start)
      run.nodeLostAt = Math.min(...losses.filter((at) => at >= run.start))
      run.wasLostBy = (time) => run.nodeLostAt - stoodStill(freezes, time, run.nodeLostAt) <= time + NEWS
    }
  }
  return [...runs.values()].sort((a, b) => a.start - b.start)
}

const isHandedBack = ({ reason }) => reason === "shutdown" || reason === "worker-lost"

/** Whether the job could be given out again after this run, and before `time`, with no attempt charged. */
export const wasCutShort = (run, time) =>
  isHandedBack(run) || (run.ok === false && run.jobStop?.at <= time && isHandedBack(run.jobStop)) || run.wasLostBy(time)
